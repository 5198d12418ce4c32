"""Addresses, passwords and folders. Nothing here opens a TPM."""

import os

import pytest

from trustee.tpm import settings
from trustee.tpm.errors import TpmError

VARIABLE = "TRUSTEE_TPM_OWNER_PASSWORD"


@pytest.mark.parametrize(
    "tcti", ["", "cmd:true", "pcap:cmd:true", "libtss2-tcti-cmd.so", "/tmp/x.so:a", "swtpm:a\n"]
)
def test_an_address_cannot_run_a_program_or_pick_a_tpm_by_default(tcti):
    with pytest.raises(TpmError, match="not a TCTI.*tpm:device:/dev/tpmrm0"):
        settings.checked_tcti(tcti)


def test_a_device_must_exist_be_permitted_and_be_a_tpm(tmp_path, monkeypatch):
    path = tmp_path / "tpm0"
    with pytest.raises(TpmError, match="no TPM at.*firmware settings"):
        settings.checked_tcti(f"device:{path}")
    path.write_text("a file that commands would overwrite")
    with pytest.raises(TpmError, match="is not a TPM"):
        settings.checked_tcti(f"device:{path}")
    monkeypatch.setattr(os, "access", lambda *_: False)  # the tests may run as root
    with pytest.raises(TpmError, match="no permission.*usermod"):
        settings.checked_tcti(f"device:{path}")


@pytest.mark.parametrize(
    ("saved", "password"),
    [
        (b"a b ", b"a b "),
        (b"ab\n", b"ab"),
        (b"\xef\xbb\xbfab\r\n", b"ab"),
        ("äb\r\n".encode("utf-16"), "äb".encode()),
        (b"hex:0aFF\n", b"\n\xff"),
    ],
)
def test_a_password_file_loses_only_what_an_editor_adds(saved, password, tmp_path, monkeypatch):
    (tmp_path / "password").write_bytes(saved)
    monkeypatch.setenv(f"{VARIABLE}_FILE", str(tmp_path / "password"))
    assert settings.password("owner") == password


@pytest.mark.parametrize(("value", "cause"), [("hex:zz", "not hex"), ("z" * 65, "over the 64")])
def test_a_bad_password_is_refused_without_being_shown(value, cause, monkeypatch):
    monkeypatch.delenv(f"{VARIABLE}_FILE", raising=False)
    monkeypatch.setenv(VARIABLE, value)
    with pytest.raises(TpmError, match=cause) as refused:
        settings.password("owner")
    assert "zz" not in str(refused.value)


def test_the_hosts_files_follow_the_xdg_rules(monkeypatch, tmp_path):
    monkeypatch.delenv(settings.STATE_VARIABLE, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_STATE_HOME", "relative")
    assert settings.state_root() == tmp_path / ".local/state/translog/tpm"
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert settings.state_root() == tmp_path / "translog/tpm"
