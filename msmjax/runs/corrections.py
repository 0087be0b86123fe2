"""What a run is told if a later release has corrected results like its own."""

from msmjax.native.backend import NATIVE
from msmjax.runs.folder import release_of
from msmjax.runs.run import Run


def correction_notice(run: Run) -> list[str]:
    """One message, or none if nothing that the run holds has been corrected since."""
    manifest, faults = run.manifest, []
    if release_of(manifest) >= (0, 10):
        return []
    timings = {output.get("timing") for output in manifest["about"]["outputs"].values()}
    if "calendar year" in timings:
        faults.append("estimated each year's events from three moments")
    if manifest["model_source"] is not None and manifest.get("backend") == NATIVE:
        faults.append("compiled some users' models wrongly")
    if not faults:
        return []
    return [
        f"This run was fitted by a release before 0.10, which {' and '.join(faults)}. Its stored "
        "results are kept as they are. To correct them, run the study again in another folder."
    ]
