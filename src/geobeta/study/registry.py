"""Every model and method that a study file can name. A new one is one line here."""

from geobeta.core.settings import Registry

MODELS = Registry(
    "type",
    {
        "gravity-wall": "geobeta.structures.gravity_wall:GravityWall",
        "basal-heave": "geobeta.structures.basal_heave:BasalHeave",
        "excavation": "geobeta.structures.excavation:Excavation",
        "tunnel": "geobeta.structures.tunnel:Tunnel",
        "slope": "geobeta.structures.slope:Slope",
        "shaft": "geobeta.structures.shaft:Shaft",
        "python": "geobeta.evaluation.python_model:PythonModel",
        "command": "geobeta.evaluation.command_model:CommandModel",
        "plaxis": "geobeta.evaluation.plaxis_model:PlaxisModel",
    },
)
METHODS = Registry(
    "method",
    {
        "deterministic": "geobeta.analysis.deterministic:Deterministic",
        "auto": "geobeta.analysis.auto:Auto",
        "form": "geobeta.analysis.form:Form",
        "sorm": "geobeta.analysis.sorm:Sorm",
        "monte-carlo": "geobeta.analysis.monte_carlo:MonteCarlo",
        "importance-sampling": "geobeta.analysis.importance_sampling:ImportanceSampling",
        "subset": "geobeta.analysis.subset:Subset",
        "sobol": "geobeta.analysis.sobol:Sobol",
        "equivalent-parameters": "geobeta.analysis.equivalent_parameters:EquivalentParameters",
        "update": "geobeta.analysis.update:Update",
        "optimize": "geobeta.design.optimize:Optimize",
        "pareto": "geobeta.design.pareto:Pareto",
    },
)
