"""Making a run's tables again from its posteriors, if they are missing or damaged."""

from msmjax.errors import warn
from msmjax.files import unclaimed
from msmjax.runs.checksums import damaged_among, recorded, set_aside
from msmjax.runs.folder import locked
from msmjax.runs.run import Run, stored_tree, write_tables
from msmjax.runs.tables import ALWAYS_BUILT, SOMETIMES_BUILT, build_tables


def repair_tables(run: Run) -> None:
    """Rebuild those of the fit's own tables that need it. This runs a user's model file."""
    effects = run.manifest["about"]["effects"]
    written = {*run.tables, *(name.removesuffix(".csv") for name in recorded(run.folder))}
    optional = [unclaimed(name, effects) for name in SOMETIMES_BUILT]
    names = [*ALWAYS_BUILT, *effects, *(name for name in optional if name in written)]
    files = [f"{name}.csv" for name in names]
    if not damaged_among(run.folder, files):
        return
    with locked(run.folder, patience=300):
        tables = build_tables(run.study, {name: stored_tree(run, name) for name in run.variants})
        needed = [file.removesuffix(".csv") for file in damaged_among(run.folder, files)]
        rebuilt = {name: tables[name] for name in needed if name in tables}
        for name in rebuilt:
            warn(set_aside(run.folder / f"{name}.csv"))
        write_tables(run.folder, rebuilt)
