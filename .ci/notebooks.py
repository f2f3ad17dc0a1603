"""Execute the notebooks. With --write, keep their outputs."""

import argparse
import re
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
LOCAL_PATH = re.compile(
    r"site-packages|/(tmp|home|Users)/|" + re.escape(str(FOLDER.parents[1]) + "/")
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("pattern", nargs="?", default="*")
    arguments = parser.parse_args()
    for path in sorted(FOLDER.glob(f"{arguments.pattern}.ipynb")):
        started, notebook = time.monotonic(), nbformat.read(path, as_version=4)
        resources = {"metadata": {"path": FOLDER}}
        NotebookClient(
            notebook, timeout=1200, resources=resources, record_timing=False, coalesce_streams=True
        ).execute()
        if arguments.write:
            texts = [
                out.get("text", "") + out.get("data", {}).get("text/plain", "")
                for cell in notebook.cells
                for out in cell.get("outputs", [])
            ]
            if found := LOCAL_PATH.search("\n".join(texts)):
                raise SystemExit(
                    f"{path.name} shows a local path: {found.string[found.start() :][:100]}"
                )
            nbformat.write(notebook, path)
        print(f"{path.name}: ran in {time.monotonic() - started:.0f} s", flush=True)
