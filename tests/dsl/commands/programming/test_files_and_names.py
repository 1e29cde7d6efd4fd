import zipfile
from pathlib import Path


def test_a_file_is_read_line_by_line(run):
    Path("a.txt").write_bytes(b'one $x "q"\r\n\r\nthree')
    run(
        "file open f using a.txt, read text\nfile read f line\nwhile r(eof) == 0 {\n"
        "display `\"<`macval(line)'>\"'\nfile read f line\n}\nfile close f"
    )
    assert run.output == '<one $x "q">\n<>\n<three>\n'
    assert "open for reading" in run.refusal('file open f using a.txt, read\nfile write f "x"')


def test_archives_round_trip_and_keep_what_exists(run):
    Path("raw").mkdir()
    Path("raw/a.txt").write_text("a")
    Path("b.txt").write_text("b")
    run("zipfile raw *.txt, saving(all)\nerase raw/a.txt")
    Path("b.txt").write_text("newer")
    run("unzipfile all")
    assert (Path("raw/a.txt").read_text(), Path("b.txt").read_text()) == ("a", "newer")
    run("unzipfile all.zip, replace\nfs *.txt")
    assert Path("b.txt").read_text() == "b" and run.session.returned == {"files": '"b.txt"'}
    assert "cannot be unpacked" in run.refusal("unzipfile b.txt")


def test_an_archive_cannot_write_outside_the_folder(run):
    Path("inner").mkdir()
    with zipfile.ZipFile("inner/a.zip", "w") as archive:
        archive.writestr("good.txt", "x")
        archive.writestr("../out.txt", "x")
    assert "outside the working folder" in run.refusal("cd inner\nunzipfile a.zip")
    assert not list(Path().rglob("*.txt"))


def test_names_and_parsed_results(run):
    run(
        "isvar a* wealth\nsreturn local kept `r(varlist)'\ndisplay s(kept) `\"/`: r(macros)'\"'",
        {"age": [1.0]},
    )
    assert run.output.endswith("age/varlist badlist\n")
