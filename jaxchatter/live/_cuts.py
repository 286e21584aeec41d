"""The cuts to program, found in a process of their own, which a moved slider can stop at once.

Run as a module, it reads a study from standard input, and prints the table and its notes as JSON.
"""

import json
import os
import subprocess
import sys
import warnings

from jaxchatter import analysis
from jaxchatter._errors import ChatterWarning, InputError
from jaxchatter.study import Study

_COUNT = 3


def start_search(study: Study) -> "subprocess.Popen[bytes]":
    """Pass it the study's text with `communicate`."""
    environment = {**os.environ, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}  # to share a GPU with the page
    command = [sys.executable, "-P", "-m", __name__, str(study.description.folder)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def _answer(text: str, folder: str) -> dict[str, list]:
    from jaxchatter.plots._cut_table import cut_columns, cut_notes

    try:
        with warnings.catch_warnings(action="ignore", category=ChatterWarning):  # the chart has shown them
            study = Study(text, folder)
        with warnings.catch_warnings(record=True, action="always", category=ChatterWarning) as caught:
            pockets = analysis.best_speeds(study, count=_COUNT)
    except InputError as error:
        return {"columns": [], "notes": [str(error)]}
    said = [str(warning.message) for warning in caught or () if warning.category is ChatterWarning]
    return {"columns": cut_columns(pockets, inch=False) if pockets else [], "notes": [*said, *cut_notes(pockets)]}


if __name__ == "__main__":
    print(json.dumps(_answer(sys.stdin.buffer.read().decode(), sys.argv[1])))
