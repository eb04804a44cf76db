"""Trusted, revoked and pinned signers."""

from versions import keygen, release


def test_strict_takes_only_a_signer_trusted_for_the_name(ambit):
    key = keygen(ambit)
    app, other = release(ambit, "1.0.0", key=key), release(ambit, "1.0.0", key=key, name="other")

    def passes(capsule):
        statuses = {
            ambit(verb, capsule, "--strict", status=None).returncode for verb in ("verify", "run", "install")
        }
        assert statuses in ({0}, {1})
        return statuses == {0}

    assert not passes(app) and not passes(release(ambit, "1.0.0", name="unsigned"))
    ambit("trust", "add", "key.pub", "--for", "app")
    assert passes(app) and not passes(other)
    assert [entry["for"] for entry in ambit.json("trust", "list")] == [["app"]]
    ambit("trust", "add", "key.pub")
    assert passes(other)
    ambit("trust", "remove", ambit.json("trust", "list")[0]["fingerprint"])
    assert not passes(app) and ambit.json("trust", "list") == []
    ambit("audit")


def test_a_revoked_key_stops_what_is_installed_too(ambit):
    capsule = release(ambit, "1.0.0", key=keygen(ambit))
    ambit("install", capsule)
    ambit("run", "app")
    ambit("trust", "revoke", "key.pub")
    for words in (
        ["run", "app"],
        ["run", capsule],
        ["verify", capsule, "--key", "key.pub"],
        ["trust", "add", "key.pub"],
    ):
        done = ambit(*words, status=1)
        assert "revoked" in done.stdout + done.stderr
    ambit("install", release(ambit, "1.1.0", key="key"), "--yes", status=1)
    ambit("trust", "remove", "key.pub")
    ambit("run", "app")


def test_the_first_signer_of_a_name_is_pinned(ambit):
    first, second = keygen(ambit), keygen(ambit, "second")
    ambit("install", release(ambit, "1.0.0", key=first))
    taken = release(ambit, "1.1.0", key=second)
    for capsule in taken, release(ambit, "1.1.0"):
        assert "pinned" in ambit("install", capsule, "--yes", status=1).stderr
    ambit("uninstall", "app")
    assert "--new-signer" in ambit("install", taken, "--yes", status=1).stderr
    ambit("install", taken, "--new-signer", status=3)
    ambit("install", taken, "--new-signer", "--yes")
    ambit("install", release(ambit, "1.2.0", key=first), "--yes", status=1)
    ambit("install", release(ambit, "1.2.0", key=second))


def test_an_installed_version_may_let_the_signer_change(ambit):
    ambit("install", release(ambit, "1.0.0", key=keygen(ambit), tables="[update]\nsigned = false"))
    successor = release(ambit, "1.1.0", key=keygen(ambit, "second"))
    assert "signer changed" in ambit("install", successor, status=3).stderr
    accepted = ambit.json("inspect", successor)["permission_hash"]
    ambit("install", successor, "--accept", accepted, status=3)
    ambit("install", successor, "--yes")
    ambit("install", release(ambit, "1.2.0"), "--yes", "--new-signer")
    ambit("install", release(ambit, "1.3.0"))


def test_misuse(ambit):
    keygen(ambit)
    ambit("trust", "ad", "key.pub", status=2)
    ambit("trust", "add", "key.pub", "--for", "../x", status=2)
    assert "private key" in ambit("trust", "add", "key", status=1).stderr
    assert "not listed" in ambit("trust", "remove", "key.pub", status=1).stderr
    ambit("run", "--strict", "--", "true", status=2)
