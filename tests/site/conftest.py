import sys
from pathlib import Path

import pytest

from geobeta.site.data import SiteData

sys.path.insert(0, str(Path(__file__).parent))


@pytest.fixture
def read(tmp_path):
    """The summary of a quantity in a file with the given content."""

    def summary(content, quantity="su", encoding="utf-8", **keys):
        path = tmp_path / f"file{len(list(tmp_path.iterdir()))}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return SiteData(file=path, quantity=quantity, **keys).summary()

    return summary
