"""Laws that relate stress to strain, for soil and for its contact with a wall."""
