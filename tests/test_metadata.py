import pytest
from check_jsonschema import main
from click.testing import CliRunner

from replication import files


@pytest.mark.parametrize(
    ("schema", "name"), [("github-workflows", ".github/workflows/book.yml"), ("citation-file-format", "CITATION.cff")]
)
def test_it_fits_its_schema(schema, name):
    done = CliRunner().invoke(main, ["--builtin-schema", f"vendor.{schema}", str(files.PROJECT / name)])
    assert done.exit_code == 0, done.output
