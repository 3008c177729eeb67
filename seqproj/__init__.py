"""Sequential random projection for bandits and reinforcement learning."""

from pathlib import Path as _Path

__version__ = "0.1.0"

# In a checkout, agents/, envs/ and scripts/ lie beside this folder rather than inside it.
_root = _Path(__file__).parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "agents").is_dir():
    __path__.append(str(_root))
