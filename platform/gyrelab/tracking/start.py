"""What a study asks of MLflow before its first trial."""

from collections.abc import Callable

from gyrelab.base.errors import GyrelabError
from gyrelab.base.redaction import without_credentials
from gyrelab.study.grid import Study
from gyrelab.tracking.access import check_access
from gyrelab.tracking.fetch import restore_journal
from gyrelab.tracking.retries import Retrier


def start_tracking(study: Study, study_id: str, notify: Callable[[str], None]) -> None:
    """Fetch the trials of a study that names its id, and check access if tracking is required.

    Other studies load no MLflow here, and their publisher reports any error.
    """
    settings, address = study.tracking, study.tracking.address()
    experiment = settings.experiment or study.name
    retry = Retrier(address, settings.wait, notify)
    try:
        if settings.study_id:
            restore_journal(address, experiment, study_id, study.output, retry)
        if settings.required:
            check_access(address, experiment, study_id, study.name, retry)
    except GyrelabError as error:
        problem = f"MLflow at {without_credentials(address)} cannot be used: {error}"
        if settings.required:
            raise GyrelabError(f"no trial was run, since tracking is required. {problem}") from None
        notify(f"{problem}. Going on without the trials that it may hold.")
