"""What every rule's script does around its work."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

logger = logging.getLogger("info_esrf")


@contextmanager
def logged(snakemake: Any) -> Iterator[None]:
    """Send progress to the rule's log. A failure is one message on screen, and in full there."""
    log = snakemake.log[0]
    logging.basicConfig(filename=log, filemode="w", format="%(asctime)s %(message)s")
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk is reported once, below
    logger.setLevel(logging.INFO)
    logger.info("Started %s", snakemake.rule)
    try:
        yield
    except Exception as error:
        logger.exception("Failed")
        kind = "" if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: "
        sys.exit(f"Error: {kind}{error}\nDetails are in {log}")
    logger.info("Finished")
