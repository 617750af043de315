import subprocess
import sys

import pytest

from replication import files


@pytest.mark.parametrize(
    ("schema", "name"), [("github-workflows", ".github/workflows/book.yml"), ("citation-file-format", "CITATION.cff")]
)
def test_it_fits_its_schema(schema, name):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", f"vendor.{schema}", files.PROJECT / name]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
