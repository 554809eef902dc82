"""Which version of a method made a saved study's figures, so that no table mixes two."""

from collections.abc import Mapping
from typing import NamedTuple

from sppb.studies.scenarios import Task
from sppb.support.errors import listing

FIRST = 1
# Raise a method's number whenever its figures change by more than their random numbers do.
LATER = {"auto": 4, "woodruff": 2}
TRANSFORMED = 2  # The least version of any selector under `transform=True`.


def current_version(label: str, transformed: bool) -> int:
    return LATER.get(label, TRANSFORMED if transformed else FIRST)


class Revision(NamedTuple):
    """What becomes of a saved study's methods.

    Attributes:
        versions: The version of each method that the table will show.
        outdated: The saved tasks that must be run again.
        caution: What the user is told, if any method has changed.
    """

    versions: dict[str, int]
    outdated: list[Task]
    caution: str | None


def revise(saved: Mapping[Task, int], labels: Mapping[Task, str], transformed: bool, path: object) -> Revision:
    """A finished study keeps its figures. An unfinished one drops those of any method that has changed.

    `saved` has the version of each task in the file, and `labels` the method of each task that runs one.
    """
    current = {label: current_version(label, transformed) for label in labels.values()}
    outdated = [task for task, label in labels.items() if saved.get(task, current[label]) != current[label]]
    if not outdated:
        return Revision(current, [], None)
    changed = list(dict.fromkeys(labels[task] for task in outdated))
    subject = f"The method {changed[0]} has" if len(changed) == 1 else f"The methods {listing(changed)} have"
    news = f"{subject} changed since {path} was saved."
    found = {(label, saved.get(task)) for task, label in labels.items()}
    versions = {label: version for label, version in found if version is not None}
    if len(found) == len(versions) == len(current):  # Each method is finished, in one version.
        return Revision(versions, [], f"{news} These are the saved figures. For new ones, choose another `output=`.")
    return Revision(
        current, outdated, f"{news} The samples that were saved are run again, so that no row mixes the two."
    )
