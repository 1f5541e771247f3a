"""The stored dataset: its schema, identity, writing, locking, opening and migration."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.store._identity import (
        Changes,
        Identity,
        abridged,
        as_meant,
        describe_changes,
        is_digest,
        revision_label,
    )
    from evalframe.store._layout import (
        DAMAGED_FILES,
        FORMAT_VERSION,
        STORE,
        Status,
        check_folder,
        find_store,
        is_read_only,
        is_stored_file,
        is_sweep,
        local_path,
        report_folder,
        results_path,
    )
    from evalframe.store._load import load, open_results
    from evalframe.store._lock import locked, refuse_if_in_use
    from evalframe.store._manifest import (
        Manifest,
        StoredSweep,
        SweptJob,
        open_sweep,
        unused_name,
        write_manifest,
    )
    from evalframe.store._pairing import stored_answers
    from evalframe.store._progress import describe_progress, progress_of, resuming
    from evalframe.store._reading import StoredRun, Values, open_run
    from evalframe.store._schema import (
        PER_CELL,
        PER_ESTIMATE,
        VARIABLES,
        Header,
        Labels,
        positions,
        relabelled,
        variables_for,
    )
    from evalframe.store._writing import StoreWriter, rebuild, recover
else:
    __getattr__ = lazy_attributes(__name__)
