"""`trustee conform --report`."""

import json

import trustee
from trustee.cli import main
from trustee.core.simulator import Simulator
from trustee.formats.wire import Type


def conform(folder, *flags):
    return main(["conform", f"sim:{folder}/a", "--rounds=1", f"--report={folder}/report", *flags])


def test_a_passed_run_is_written_up_and_not_overwritten(tmp_path):
    assert conform(tmp_path, "--seed=3") == 0
    text = (tmp_path / "report").read_text()
    report = json.loads(text)
    assert (report["passed"], report["failure"], report["seed"]) == (True, None, 3)
    assert report["device"]["kind"] == "simulator" and len(report["expected"]) > 100
    assert 0 < report["seconds"]["decrypt"]["median"] <= report["seconds"]["decrypt"]["longest"]
    assert str(tmp_path) not in text
    assert conform(tmp_path) == 2
    assert (tmp_path / "report").read_text() == text


def test_a_failed_run_is_written_up_as_far_as_it_got(tmp_path, monkeypatch):
    honest = Simulator.exchange

    def dying(self, message):
        if message[1:2] == bytes([Type.ATTEST]):
            raise trustee.DeviceError(f"no answer from {self.address}")
        return honest(self, message)

    monkeypatch.setattr(Simulator, "exchange", dying)
    assert conform(tmp_path) != 0
    report = json.loads((tmp_path / "report").read_text())
    assert (report["passed"], report["failure"]) == (False, "no answer from DEVICE")
    assert report["expected"]
