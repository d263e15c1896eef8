import boto3

from cohort_eval import compare, evaluate

from ..helpers import row
from ..study.test_dicom_discovery import DICE, scan, scattered, study


def test_a_simulated_export_in_a_bucket(s3_environment, tmp_path):
    scan(tmp_path / "a [1]", "001")
    scan(tmp_path / "b", "002")
    scattered(tmp_path / "b")
    client = boto3.Session().client("s3")
    client.create_bucket(Bucket="archive")
    client.put_object(Bucket="archive", Key="export/a [1]/", Body=b"")  # as the console marks a folder
    for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        client.put_object(
            Bucket="archive", Key=f"export/{path.relative_to(tmp_path)}", Body=path.read_bytes()
        )
    results = evaluate(study("s3://archive/export"), volumes=str(tmp_path / "stores"))
    assert [row(results, "Liver", subject=subject).dice for subject in ("001", "002")] == [DICE] * 2
    assert set(results.cases["message"]) == {""}
    beside = "s3://archive/export/a [1]/RS"
    assert row(compare(beside, beside, metrics="dice"), "Liver").dice == 1
