import io
import json
import os
import zipfile

import numpy as np
import pytest
from safetensors import safe_open
from small_suite import SUITE
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata


def test_tensorboard_reads_every_tag_once(desk):
    desk.suite(SUITE, "--set", "seeds=1")
    rows = desk.suite(SUITE, "--set", "seeds=1", "--force")
    for agent, own in [("tpsr", {"fit/singular_value/1500"}), ("em-hmm", {"fit/log_likelihood/300"})]:
        events = EventAccumulator(str(desk.path / "out/tiger" / agent / "seed-0")).Reload()
        shared = {"eval/return", "model/log_likelihood", "time/fit_seconds", "plan/value/300", "config"}
        assert shared | own <= set(events.Tags()["tensors"])
        scores = [(event.step, event.tensor_proto.float_val[0]) for event in events.Tensors("eval/score")]
        mine = [row for row in rows if (row["env"], row["agent"]) == ("tiger", agent)]
        assert scores == [(int(row["train_steps"]), pytest.approx(float(row["score"]), abs=1e-6)) for row in mine]
        content = events.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
        assert metadata.parse_session_start_info_plugin_data(content).hparams["agent"].string_value == agent


def test_python_writes_datasets_and_opens_models(desk):
    time = np.arange(2000)
    np.savez_compressed(desk.path / "d.npz", action=np.full(2000, "wait"), observation=time % 2, reward=time % 2 * 1.0)
    desk.run("fit", "d.npz", "--agent", "tpsr", "--set", "rank=2", "--out", "m.safetensors")
    with safe_open(desk.path / "m.safetensors", "numpy") as model:
        assert json.loads(model.metadata()["psr-gym"])["problem"]["actions"] == ["wait"]
        start, normalizer, (operators,) = (
            model.get_tensor(f"0.{name}") for name in ["start", "normalizer", "operators"]
        )
    after_0 = start @ operators[0] / (start @ operators[0] @ normalizer)
    assert [after_0 @ operators[seen] @ normalizer for seen in (0, 1)] == pytest.approx([0, 1], abs=0.02)


def test_newer_and_lying_files_are_refused(desk):
    np.savez(desk.path / "new.npz", format_version=3, action=[0], observation=[0])
    assert "upgrade" in desk.run("fit", "new.npz", "--out", "m", status=2)[1]
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(desk.path / "huge.npz", "w") as archive:
        archive.writestr("action.npy", header.getvalue())
    assert "claims" in desk.run("fit", "huge.npz", "--out", "m", status=2)[1]
    for tensors, cause in [
        ({"x": {"dtype": "F64", "shape": [10**12], "data_offsets": [0, 8 * 10**12]}}, "not a whole"),
        ({"__metadata__": {"psr-gym": '{"version": 999}'}}, "upgrade"),
    ]:
        text = json.dumps(tensors).encode()
        (desk.path / "m").write_bytes(len(text).to_bytes(8, "little") + text)
        assert cause in desk.run("eval", "m", "tiger", status=2)[1]


@pytest.mark.skipif("SLURM_CONF" not in os.environ, reason="run it through scripts/with-slurm.sh")
def test_slurm_gives_the_same_results_and_reruns_only_what_is_missing(desk):
    expected = desk.suite(SUITE, "--set", "seeds=2")
    out = "it's $(x) é"
    submit = ["submit", "s.toml", "--set", "seeds=2", "--out", out, "--wait", "--", "--cpus-per-task=1", "--quiet"]
    assert "4 of 4 shards" in desk.run(*submit)[1] and desk.results(out) == expected
    (desk.path / out / "tiger/tpsr/seed-1/steps-300/result.json").unlink()
    assert "1 of 4 shards" in desk.run(*submit)[1] and desk.results(out) == expected
