from click.testing import CliRunner

from cohort_eval.cli import group
from cohort_eval.views.files import publish_audit
from cohort_eval.views.verdict import sentence

from ..audit.cohorts import cohort, one, results_of
from ..helpers import write_results
from .test_pages import start, text, visit  # noqa: F401


def test_every_view_gives_the_same_verdict(start, tmp_path):  # noqa: F811
    results = results_of(cohort(), tmp_path)
    write_results(results)
    audit = publish_audit(results)
    verdict, app = sentence(audit), start(tmp_path)
    assert verdict.startswith("a is better than b on dice")
    assert verdict in (tmp_path / "report.html").read_text()
    assert verdict in " ".join(CliRunner().invoke(group, ["summary", str(tmp_path)]).stdout.split())
    assert verdict in text(app) and verdict in text(visit(app, "Methods"))
    row = one(audit.comparisons, group="", label="gm", metric="dice")
    assert visit(app, "Pairs").dataframe[0].value["outcome"].tolist() == [row["outcome"]]
