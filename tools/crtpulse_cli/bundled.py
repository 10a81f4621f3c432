"""The examples that come with the project. A wheel has them inside a package, and a checkout at its top."""

from pathlib import Path
from types import ModuleType


def bundled(package: ModuleType, folder: str, ending: str) -> dict[str, Path]:
    """Return the files of one such folder, by their names without the ending."""
    home = Path(str(package.__file__)).resolve().parent
    place = home / folder if (home / folder).is_dir() else home.parents[1] / folder
    return {path.stem: path for path in sorted(place.glob(f"*{ending}"))}
