"""`build --bundle-libs`, with programs and libraries from the real linker."""

import shutil

import pytest

OLD_RPATH = "-Wl,--disable-new-dtags"


def link(ambit, path, source, *flags):
    ambit.mkdir((ambit.work / path).parent)
    ambit.host("gcc", "-o", path, "-xc", "-", "-xnone", "-Wl,--no-as-needed", *flags, input=source)
    return ambit.work / path


def library(ambit, path, source, *flags):
    return link(ambit, path, source, "-shared", "-fPIC", f"-Wl,-soname,{path.split('/')[-1]}", *flags)


def answer(ambit, folder, value=42):
    return library(ambit, f"{folder}/libanswer.so.1", f"int answer(void) {{ return {value}; }}")


def program(ambit, *flags, name="main", calls="answer"):
    ambit.project(cmd=f"/app/bin/{name}", allow=())
    source = f"int {calls}(void); int main(void) {{ return {calls}(); }}"
    return link(ambit, f"app/bin/{name}", source, "-Wl,--allow-shlib-undefined", *flags)


def build(ambit, **options):
    return ambit("build", "app", "-o", "app.capsule", "--bundle-libs", **options)


def bundle(ambit, **options):
    """Builds, unpacks into `out`, and returns the names of the bundled libraries."""
    build(ambit, **options)
    ambit("extract", "app.capsule", "out")
    return sorted(path.name for path in ambit.work.glob("out/.ambit/lib/*"))


def loader(ambit):
    (found,) = [path for path in ambit.work.glob("out/.ambit/loader/**/*") if path.is_file()]
    return found


def run_unpacked(ambit):
    """Returns the program's status, after checking that it loads nothing from outside the capsule."""
    out = ambit.work / "out"
    command = ["--library-path", out / ".ambit/lib", out / "bin/main"]
    for line in ambit.host(loader(ambit), "--list", *command).stdout.splitlines():
        assert "=>" not in line or f"=> {out}/" in line
    return ambit.host(loader(ambit), *command, status=None).returncode


def test_libraries_and_the_loader_are_bundled_reproducibly(ambit):
    inner = answer(ambit, "host/deep")
    source = "int answer(void); int outer(void) { return answer() + 1; }"
    outer = library(ambit, "host/libouter.so", source, inner, "-Wl,-rpath,$ORIGIN/deep")
    program(ambit, outer, f"-Wl,-rpath,{outer.parent}", calls="outer")
    assert bundle(ambit) == ["libanswer.so.1", "libc.so.6", "libouter.so"]
    assert (ambit.work / "out/ambit.toml").read_bytes() == (ambit.work / "app/ambit.toml").read_bytes()
    original = "/" / loader(ambit).relative_to(ambit.work / "out/.ambit/loader")
    assert loader(ambit).read_bytes() == original.read_bytes()

    first = (ambit.work / "app.capsule").read_bytes()
    inner.touch()
    inner.chmod(0o500)
    build(ambit)
    assert (ambit.work / "app.capsule").read_bytes() == first
    shutil.rmtree(outer.parent)
    assert run_unpacked(ambit) == 43
    ambit("run", "app.capsule", status=43)


@pytest.mark.parametrize("tags, expected", [(OLD_RPATH, 1), ("-Wl,--enable-new-dtags", 2)])
def test_the_search_order_is_the_loaders(ambit, tags, expected):
    linked = answer(ambit, "linked", 1)
    answer(ambit, "chosen", 2)
    foreign = bytearray(linked.read_bytes())
    foreign[18] += 1  # e_machine
    ambit.write("foreign/libanswer.so.1", bytes(foreign))
    main = program(ambit, linked, tags, f"-Wl,-rpath,{linked.parent}")
    env = {"LD_LIBRARY_PATH": "absent:foreign:chosen"}
    bundle(ambit, env=env)
    ambit.host(main, env=env, status=expected)
    shutil.rmtree(linked.parent)
    assert run_unpacked(ambit) == expected


def test_the_payloads_own_libraries_are_not_copied(ambit):
    inner = answer(ambit, "app/lib")
    inner.rename(inner.with_name("libanswer.so.1.0"))
    inner.symlink_to("libanswer.so.1.0")
    outer = library(
        ambit, "app/lib/libouter.so", "int answer(void); int outer(void) { return answer(); }", inner
    )
    library(ambit, "app/plugin.so", "int plugin;", inner, "-lm")
    program(ambit, outer, OLD_RPATH, "-Wl,-rpath,$ORIGIN/../lib", calls="outer")
    assert bundle(ambit) == ["libc.so.6", "libm.so.6"]
    assert run_unpacked(ambit) == 42
    ambit("run", "app.capsule", status=42)


@pytest.mark.parametrize("folder", ["beside", "app/ignored"])
def test_origin_may_lead_to_what_is_not_packed(ambit, folder):
    program(ambit, answer(ambit, folder), f"-Wl,-rpath,$ORIGIN/../../{folder}:$ORIGIN/../ignored")
    ambit.write("app/.ambitignore", "ignored\n")
    assert bundle(ambit) == ["libanswer.so.1", "libc.so.6"]
    assert run_unpacked(ambit) == 42


def test_a_plugin_alone_brings_libc_with_its_loader(ambit):
    ambit.project()
    library(ambit, "app/plugin.so", "int plugin;")
    assert bundle(ambit) == ["libc.so.6"]
    assert loader(ambit).name.startswith("ld-linux")


def test_static_programs_and_scripts_need_nothing(ambit):
    program(ambit, "-static", calls="getuid")
    ambit.write("app/script", "#!/bin/sh\n", 0o755)
    assert bundle(ambit) == []
    assert not (ambit.work / "out/.ambit/loader").exists()


def test_what_is_missing_is_named_with_who_needs_it(ambit):
    program(ambit, answer(ambit, "host"))
    assert "library 'libanswer.so.1', which 'bin/main' needs" in build(ambit, status=1).stderr
    program(ambit, "-Wl,--dynamic-linker=/absent/ld.so", calls="getuid")
    assert "loader '/absent/ld.so', which 'bin/main' needs" in build(ambit, status=1).stderr
    assert not (ambit.work / "app.capsule").exists()


def test_a_program_cannot_name_a_secret_as_its_loader(ambit):
    secret = ambit.write("secret", "#!/bin/sh\ntouch ran\n", 0o755)
    program(ambit, f"-Wl,--dynamic-linker={secret}", calls="getuid")
    assert "cannot find the loader" in build(ambit, status=1).stderr
    assert not (ambit.work / "ran").exists()


def test_what_cannot_be_bundled_is_refused(ambit):
    for name in ["one", "two"]:
        program(ambit, answer(ambit, name), f"-Wl,-rpath,{ambit.work / name}", name=name)
    assert "two libraries are called 'libanswer.so.1'" in build(ambit, status=1).stderr
    main = program(ambit, link(ambit, "nameless.so", "int answer(void) { return 0; }", "-shared"))
    assert "by its path" in build(ambit, status=1).stderr
    main.write_bytes(main.read_bytes()[:100])
    assert "bin/main': the ELF file is damaged" in build(ambit, status=1).stderr


def test_a_clash_with_the_projects_own_file_is_refused(ambit):
    program(ambit, calls="getuid")
    ambit.write("app/.ambit/lib/libc.so.6")
    assert ".ambit/lib/libc.so.6" in build(ambit, status=1).stderr


def test_a_project_may_supply_what_it_opens_with_dlopen(ambit):
    ambit.project(cmd="/app/main", allow=())
    library(ambit, "app/.ambit/lib/libextra.so", "int extra;", "-lm")
    source = '#include <dlfcn.h>\nint main(void) { return !dlopen("libextra.so", RTLD_NOW); }'
    link(ambit, "app/main", source)
    assert bundle(ambit) == ["libc.so.6", "libextra.so", "libm.so.6"]
    ambit("run", "app.capsule")
