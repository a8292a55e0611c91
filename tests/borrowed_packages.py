"""Give another environment some of this one's packages, with no network."""

import os
from importlib.metadata import distribution

from packaging.requirements import Requirement


def borrow(requirements, folder):
    """Link these installed distributions, and all that they require, into a folder."""
    folder.mkdir(exist_ok=True)
    for requirement in map(Requirement, requirements):
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            found = distribution(requirement.name)
            names = {file.parts[0] for file in found.files} - {"..", "__pycache__"} - set(os.listdir(folder))
            for name in names:
                (folder / name).symlink_to(found.locate_file(name))
            if names:
                borrow(found.requires or [], folder)
