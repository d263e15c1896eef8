import boto3

from cohort_eval import evaluate, storage
from cohort_eval.errormaps.files import write_error_maps
from cohort_eval.errormaps.stack import Stack
from cohort_eval.pool import Pool
from cohort_eval.publishing import publishing
from cohort_eval.reviews.marks import save_review
from cohort_eval.storage.updating import update

from ..helpers import write_cohort


def test_marks_and_maps_in_a_bucket(s3_environment, tmp_path):
    boto3.Session().client("s3").create_bucket(Bucket="reviews")
    manifest, out = write_cohort(tmp_path, subjects=3, methods="a"), "s3://reviews/run[1]"
    settings = {"metrics": "dice", "exclude": f"{out}/reviews.csv"}
    save_review(evaluate(manifest, out, **settings), ("002", "", "a"), "exclude", "motion", None)
    results = evaluate(manifest, out, **settings)
    assert results.cases["status"].tolist() == ["ok", "excluded", "ok"]

    stack = Stack.of(results, Pool())
    for maps in ("s3://reviews/maps", str(tmp_path / "maps")):
        with publishing(maps) as publication:
            write_error_maps(stack, maps, publication, Pool(), labels=["1"])
    assert (
        storage.read_bytes("s3://reviews/maps/a/1_fn.nii.gz")
        == (tmp_path / "maps/a/1_fn.nii.gz").read_bytes()
    )


def test_a_writer_that_comes_between_is_noticed(s3_environment):
    (client := boto3.Session().client("s3")).create_bucket(Bucket="between")
    others = [b"second", b"first"]  # one creates the object, and one replaces it

    def change(old):
        if others:
            client.put_object(Bucket="between", Key="file", Body=others.pop())
        return old + b", ours"

    update("s3://between/file", change)
    assert storage.read_bytes("s3://between/file") == b"second, ours"
