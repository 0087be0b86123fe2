"""A finished run, read from its folder."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from msmjax.errors import InputError, choices, refuse
from msmjax.files import as_csv, finish_writing, latest, listed, read_csv
from msmjax.runs.arviz_view import for_arviz
from msmjax.runs.checksums import damaged, read_checked, recorded, write_checked, write_one_checked
from msmjax.runs.folder import RESTORE, changed_model_files, read_manifest
from msmjax.runs.handing_back import NO_SOURCE, hand_back, hand_back_remedy
from msmjax.study.assembly import build_study
from msmjax.study.definition import Study
from msmjax.study.own_code import HANDED_OVER, is_stand_in

POSTERIOR = "posterior.nc"
#: What lies behind the tables of `project`, and of `allocate` with a budget.
PROJECTED, BUDGET = "scenarios.json", "allocation_budget.json"
#: What lies behind the tables of `allocate` with a target.
TARGET = "target_mix.json"
#: What lies behind the tables of `backtest`.
BACKTEST = "backtest.json"
#: By variant, what the report's page needs to work out the options' costs at other prices.
QUANTITIES = "scenario_quantities.json"
_DEFLATED = {"zlib": True, "complevel": 1, "shuffle": True}


class Run:
    """A fitted study. Make one with `run` or `load_run`.

    Reading tables and posteriors runs no code from the folder. `study` does run a user's own model
    file, which the folder holds a copy of.

    Attributes:
        folder: the path of the run's folder.
        manifest: the content of `run.json`, which is the resolved study, the settings and the
            library versions.

    Example:
        >>> run = msmjax.run(
        ...     "bangalore", "my-run", variants="proportionate", progress=False, report=False
        ... )
        >>> run.table("diagnostics")[["variant", "method"]].values.tolist()
        [['proportionate', 'nuts']]
        >>> run.posterior()["posterior"]["transmission"].dims
        ('chain', 'draw')
    """

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder = folder
        self.manifest = manifest

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r}, variants={self.variants}, ok={self.ok})"

    @property
    def variants(self) -> list[str]:
        """The names of the variants that were fitted."""
        return list(self.manifest["settings"]["variants"])

    @property
    def problems(self) -> list[str]:
        """Sentences on why the fit cannot be trusted; empty if it passed its diagnostics."""
        found = self.manifest["problems"]
        return [f"{variant}: {problem}" for variant, own in found.items() for problem in own]

    @property
    def ok(self) -> bool:
        """Whether the fit passed its diagnostics."""
        return not self.problems

    @property
    def tables(self) -> list[str]:
        """The names that `table` accepts, in alphabetical order."""
        found = listed(self.folder) if self.folder.is_dir() else []
        return sorted(path.stem for path in found if path.suffix == ".csv")

    def table(self, name: str) -> pd.DataFrame:
        """Read one of the run's CSV files.

        Args:
            name: one of `tables`, such as `impact`, `diagnostics`, `fit` or `summary`.

        Returns:
            A pandas table. Where it summarises draws, `median`, `q25` and `q75` are the quartiles,
            and `lower` and `upper` bound the 95% credible interval.

        Raises:
            InputError: if the run has no such table, or its file is damaged or has been edited.
        """
        if name not in self.tables and f"{name}.csv" not in recorded(self.folder):
            remedy = choices(name, self.tables) if self.tables else RESTORE
            raise refuse(f"it has no table '{name}'", remedy, file=self.folder)
        with _reading(self.folder, f"{name}.csv") as content:
            return read_csv(content)

    def posterior(
        self, variant: str | None = None, *, group_dimension: str = "group"
    ) -> xr.DataTree:
        """Read a variant's draws, arranged for ArviZ.

        Args:
            variant: the name of a fitted variant; by default the first.
            group_dimension: the name to give the dimension of the population's groups. ArviZ's
                `plot_prior_posterior` takes the name `group` for itself, so for that plot give
                another, such as `subgroup`.

        Returns:
            An xarray `DataTree` with ArviZ's groups, such as `posterior` and `observed_data`, and
            with the model's `outputs` by draw.

        Raises:
            InputError: if the run has no such variant, or its file is missing or damaged.
        """
        name = self.variants[0] if variant is None else variant
        if name not in self.variants:
            raise refuse(
                f"it has no variant '{name}'", choices(name, self.variants), file=self.folder
            )
        return for_arviz(stored_tree(self, name), group_dimension)

    @cached_property
    def study(self) -> Study:
        """The study as it was fitted, rebuilt from the folder and any files its model reads."""
        manifest = self.manifest
        if is_stand_in(source := manifest["model_source"]) and source not in HANDED_OVER:
            raise refuse(NO_SOURCE, hand_back_remedy(self.folder), file=self.folder)
        study = build_study(
            manifest["study"], manifest["name"], str(self.folder), None, manifest["model_source"]
        )
        if changed := changed_model_files(self.folder, manifest, study.model_files):
            cause = f"its model reads {', '.join(changed)}, which changed after the fit"
            remedy = "Restore what it was fitted with, or run the study again in another folder"
            raise refuse(cause, remedy, file=self.folder)
        return replace(study, is_from_a_run=True).until(manifest["settings"].get("until"))


RunLike = Run | str | PathLike[str]


def load_run(run: RunLike, *, study: Study | None = None) -> Run:
    """Open the folder of a finished run.

    Args:
        run: the path of the folder. A `Run` is returned as it is.
        study: the study that it was fitted to, made again by `make_study`. Only the analyses need
            it, and only if the source of its model could not be stored.

    Returns:
        The `Run`, whose tables and posteriors are read when you ask for them.

    Raises:
        InputError: if the folder holds no run, one that is not finished, or one of another study.

    Example:
        >>> run = msmjax.run(
        ...     "bangalore", "my-run", variants="proportionate", progress=False, report=False
        ... )
        >>> msmjax.load_run("my-run").variants
        ['proportionate']
    """
    if study is not None:
        opened = load_run(run)
        hand_back(opened.folder, opened.manifest, study)
        return opened
    if isinstance(run, Run):
        return run
    manifest = read_manifest(Path(run))
    with suppress(InputError):  # reading needs nothing moved, so an open file must not stop it
        finish_writing(Path(run))
    if not manifest["complete"]:
        raise refuse(
            "this run is not finished", "Repeat its `msmjax run` command to resume", file=run
        )
    return Run(Path(run), manifest)


def read_about(run: Run, name: str) -> dict[str, Any]:
    """One of the JSON files that go with an analysis; empty if that has not been made."""
    if not latest(run.folder, name).exists():
        return {}
    with _reading(run.folder, name) as content:
        return dict(json.loads(content))


@contextmanager
def _reading(folder: Path, name: str) -> Iterator[bytes]:
    content = read_checked(folder, name)
    try:
        yield content
    except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
        raise damaged(folder / name) from error


def posterior_file(variant: str) -> str:
    """The path of a variant's draws within a run's folder."""
    return f"{variant}/{POSTERIOR}"


def read_tree(folder: Path, variant: str) -> xr.DataTree:
    """A whole `posterior.nc`, in memory."""
    # From memory, because HDF5 locks a file that it opens, and some file systems refuse that.
    with (
        _reading(folder, posterior_file(variant)) as content,
        xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree,
    ):
        return tree.load()


def stored_tree(run: Run, variant: str) -> xr.DataTree:
    """A variant's `posterior.nc`, as it was written."""
    return read_tree(run.folder, variant)


def read_group(run: Run, variant: str, group: str) -> xr.Dataset:
    """One group of a variant's `posterior.nc`, which is far quicker to read than the whole."""
    with (
        _reading(run.folder, posterior_file(variant)) as content,
        xr.open_dataset(io.BytesIO(content), group=group, engine="h5netcdf") as found,
    ):
        return found.load()


def write_tree(path: Path, tree: xr.DataTree) -> None:
    """Write a run's `VARIANT/posterior.nc` whole or not at all."""
    # Built in memory, because HDF5 can crash the process when the disk fills under it.
    buffer = io.BytesIO()
    encoding = {
        node.path: {name: _DEFLATED for name, each in node.data_vars.items() if _is_large(each)}
        for node in tree.subtree
    }
    tree.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    write_one_checked(path.parent.parent, posterior_file(path.parent.name), buffer.getvalue())


def _is_large(values: xr.DataArray) -> bool:
    return values.dtype.kind in "fib" and values.nbytes > 16_000


def write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    """Write each table as a CSV file of its name: all of them, or none."""
    write_checked(folder, {f"{name}.csv": b"".join(as_csv(t)) for name, t in tables.items()})
