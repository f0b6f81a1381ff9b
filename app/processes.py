"""Child processes that never outlive their parent."""

import multiprocessing
import os
import threading


def end_with_parent() -> None:
    """An orphan would hold on to a port, or to a database socket and the claim that it carries."""
    parent = multiprocessing.parent_process()
    assert parent

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
