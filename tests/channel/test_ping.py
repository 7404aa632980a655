import pytest

from mdcvideo.channel.trace import read_trace
from mdcvideo.errors import MdcWarning, SettingsError

pytestmark = pytest.mark.filterwarnings("error")

# The heading, a reply, a loss, the summary, the first sequence number and the encoding.
SYSTEMS = {
    "linux": (
        "PING h (192.0.2.1) 56(84) bytes of data.",
        "64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time=12.3 ms",
        None,
        "\n--- h ping statistics ---\n{0} packets transmitted, {1} received, {3}% packet loss, time 9ms\n"
        "rtt min/avg/max/mdev = 12.3/12.3/12.3/0.0 ms",
        1,
        "utf-8",
    ),
    "linux, German, with errors": (
        "PING fe80::1%eth0(fe80::1%eth0) 56 Datenbytes",
        "[1700000000.1] 64 Bytes von fe80::1%eth0: icmp_seq={} ttl=57 Zeit=12,3 ms",
        "Von fe80::2 icmp_seq={} Zielhost nicht erreichbar",
        "{0} Pakete übertragen, {1} empfangen, +{2} Fehler, {3}% Paketverlust, Zeit 9ms",
        1,
        "utf-8",
    ),
    "macos": (
        "PING 192.0.2.1 (192.0.2.1): 56 data bytes",
        "64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time=12.3 ms",
        "Request timeout for icmp_seq {}",
        "{0} packets transmitted, {1} packets received, {3}.0% packet loss",
        0,
        "utf-8",
    ),
    "windows": (
        "\nPinging 192.0.2.1 with 32 bytes of data:",
        "Reply from 192.0.2.1: bytes=32 time<1ms TTL=57",
        "Request timed out.",
        "\nPing statistics for 192.0.2.1:\n    Packets: Sent = {0}, Received = {1}, Lost = {2} ({3}% loss),\n"
        "Approximate round trip times in milli-seconds:\n    Minimum = 0ms, Maximum = 0ms, Average = 0ms",
        0,
        "utf-16",
    ),
    "windows, German, IPv6": (
        "\nPing wird ausgeführt für fe80::1%12 mit 32 Bytes Daten:",
        "Antwort von fe80::1%12: Zeit=12ms ",
        "PING: Fehler bei der Übertragung. Allgemeiner Fehler.",
        "\nPing-Statistik für fe80::1%12:\n    Pakete: Gesendet = {0}, Empfangen = {1}, Verloren = {2}\n"
        "    ({3}% Verlust),\nSTRG-C\n^C",
        0,
        "cp850",
    ),
    "windows, Japanese": (
        "\n192.0.2.1 に ping を送信しています 32 バイトのデータ:",
        "192.0.2.1 からの応答: バイト数 =32 時間 =12ms TTL=57",
        "要求がタイムアウトしました。",
        "\n192.0.2.1 の ping 統計:\n    パケット数: 送信 = {0}、受信 = {1}、損失 = {2} ({3}% の損失)、",
        0,
        "cp932",
    ),
}


def output(system, pattern, summary=True):
    heading, reply, loss, totals, first, _ = SYSTEMS[system]
    probes = [(reply, loss)[int(lost)] for lost in pattern]
    lines = [heading, *(line.format(first + n) for n, line in enumerate(probes) if line)]
    sent, lost = len(pattern), pattern.count("1")
    return "\n".join(lines + summary * [totals.format(sent, sent - lost, lost, 100 * lost // sent)]) + "\n"


def pattern_of(folder, text, encoding="utf-8"):
    (folder / "ping.txt").write_text(text, encoding, newline="\n" if encoding == "utf-8" else "\r\n")
    return read_trace(folder / "ping.txt").shared


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("runs", [["0010"], ["00001111"], ["11100000"], ["1111"], ["1001", "0011"]])
def test_every_probe_is_counted(tmp_path, system, runs):
    text = "".join(output(system, run) for run in runs)
    assert pattern_of(tmp_path, text, SYSTEMS[system][-1]) == "".join(runs)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_run_that_was_killed_has_no_summary(tmp_path, system):
    assert pattern_of(tmp_path, output(system, "110010", summary=False)) == "110010"


def test_a_sequence_that_starts_again_is_another_run_but_a_duplicate_is_not(tmp_path):
    reply = SYSTEMS["linux"][1]
    lines = [*map(reply.format, (1, 2, 4)), reply.format(2) + " (DUP!)", *map(reply.format, (1, 3))]
    assert pattern_of(tmp_path, "\n".join(lines)) == "0010" + "010"


def test_a_summary_alone_gives_its_loss(tmp_path):
    with pytest.warns(MdcWarning, match="spread evenly"):
        assert pattern_of(tmp_path, SYSTEMS["linux"][3].format(8, 6, 2, 25)) == "10001000"


def test_an_unreachable_host_is_a_loss_though_windows_counts_a_reply(tmp_path):
    text = output("windows", "0000").replace("bytes=32 time<1ms TTL=57", "Destination host unreachable.", 1)
    with pytest.warns(MdcWarning, match="counts 4 replies, but 3"):
        assert pattern_of(tmp_path, text) == "1000"


@pytest.mark.parametrize("text", ["Some notes:\nloss = 3\n", "0 1 2 1 0\n", "A: 0012\n"])
def test_other_text_is_refused(tmp_path, text):
    with pytest.raises(SettingsError, match="neither 0"):
        pattern_of(tmp_path, text)
