//! Text files as spreadsheets save them.

use std::io::Write;

use proptest::prelude::*;

use crate::support::*;

fn pings() -> Vec<Ping> {
    wander(
        1,
        4,
        MONDAY + 8 * DAY + 79_200..MONDAY + 9 * DAY + 7200,
        600,
    )
}

fn rows(pings: &[Ping], style: &str) -> Vec<[String; 4]> {
    let time = |ping: &Ping| {
        chrono::DateTime::from_timestamp(ping.time, 0)
            .unwrap()
            .format(style)
            .to_string()
    };
    let rows = pings.iter().map(|ping| {
        [
            format!("Zoë {}", ping.agent),
            ping.lat.to_string(),
            ping.lon.to_string(),
            time(ping),
        ]
    });
    [["Device ID", "Latitude", "Longitude", "Time"].map(String::from)]
        .into_iter()
        .chain(rows)
        .collect()
}

fn plain(pings: &[Ping], style: &str) -> String {
    rows(pings, style)
        .iter()
        .map(|row| row.join(",") + "\n")
        .collect()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn any_dialect_gives_the_clean_files_counts(
        delimiter in prop::sample::select(vec![",", ";", "\t", "|"]),
        line_end in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        style in prop::sample::select(vec!["%F %T", "%d.%m.%Y %T", "%-m/%-d/%y %-I:%M:%S %p", "%s", "%d %b %Y %T %z"]),
        [comma, quoted, title, blanks, zipped] in any::<[bool; 5]>(),
        encoding in 0..6,
    ) {
        let (lab, pings) = (Lab::new(), pings());
        let mut lines: Vec<String> = if title { vec!["Fleet export, by time".into(), delimiter.repeat(3)] } else { vec![] };
        for mut row in rows(&pings, style) {
            row[1..3].iter_mut().filter(|_| comma).for_each(|degrees| *degrees = degrees.replace('.', ","));
            lines.push(row.map(|field| if quoted || field.contains(delimiter) { format!("\"{field}\"") } else { field }).join(delimiter));
            lines.extend(blanks.then(String::new));
        }
        let text = lines.join(line_end);
        let marked = format!("\u{feff}{text}");
        let mut bytes: Vec<u8> = match encoding {
            0 => text.into(),
            1 => marked.into(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            3 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            4 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => encoding_rs::WINDOWS_1252.encode(&text).0.into(),
        };
        if zipped {
            let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
            encoder.write_all(&bytes).unwrap();
            bytes = encoder.finish().unwrap();
        }
        lab.write("in/saved", bytes);
        lab.write("in/clean.csv", plain(&pings[..10], "%+"));
        lab.counts_as("--input in", &pings);
    }

    /// One damaged byte may spoil its own row and a neighbour, or stop the job. It may not lose
    /// more.
    #[test]
    fn a_damaged_file_is_refused_or_loses_no_row_in_silence(place in 0.0..1.0f64, byte in prop::sample::select(b"\"\n,\0\xff;x".to_vec())) {
        let (lab, pings) = (Lab::new(), pings());
        let mut bytes = plain(&pings, "%F %T").into_bytes();
        let at = (place * bytes.len() as f64) as usize;
        bytes[at] = byte;
        lab.write("p.csv", bytes);
        let output = lab.attempt("count --input p.csv --output out --json");
        let printed: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        match printed["rows_read"].as_u64() {
            Some(rows) => prop_assert!(rows.abs_diff(pings.len() as u64) <= 1),
            None => prop_assert!(output.status.code() == Some(2) && String::from_utf8_lossy(&output.stderr).contains("p.csv")),
        }
    }
}

#[test]
fn day_and_month_are_settled_across_files_or_refused() {
    let (lab, pings) = (Lab::new(), pings());
    let (twelfth, thirteenth): (Vec<Ping>, Vec<Ping>) =
        pings.iter().partition(|ping| ping.time < MONDAY + 9 * DAY);
    lab.write("in/a.csv", plain(&twelfth, "%d/%m/%Y %T"));
    lab.refuses(
        "count --input in",
        &["a.csv", "\"12/03/2024 22:", "--time-format"],
    );
    lab.counts_as("--input in --time-format dmy", &twelfth);
    lab.write("in/b.csv", plain(&thirteenth, "%d/%m/%Y %T"));
    lab.counts_as("--input in", &pings);
    lab.write("in/c.csv", plain(&thirteenth, "%m/%d/%Y %T"));
    lab.refuses("count --input in", &["c.csv", "one way"]);
}

#[test]
fn rows_that_would_shift_or_swallow_values_stop_the_job() {
    let (lab, text) = (Lab::new(), plain(&pings(), "%F %T"));
    for (text, words) in [
        (
            text.replacen("40.", "40,", 1),
            ["line 2", "5 values under 4"],
        ),
        (text.replacen("Zoë", "\"Zoë", 1), ["line 2", "quote"]),
        (
            text.replacen("Zoë", &"x".repeat(2 << 20), 1),
            ["line 2", "limit of 1 MiB"],
        ),
        (
            text.replacen("Time", &format!("Time{}", ",c".repeat(10_000)), 1),
            ["p.csv", "limit of 10000 columns"],
        ),
        (plain(&pings(), "%F %T CST"), ["CST", "differ by country"]),
    ] {
        lab.write("p.csv", text);
        lab.refuses("count --input p.csv", &words);
    }
}

#[test]
fn holidays_in_any_layout_give_one_result() {
    let lab = Lab::new();
    Panel::noisy(1, 1, 12, 3600, |_, time| 9.0 * daily_shape(time)).write(&lab, "counts.parquet");
    let forecasts = |text: &[u8]| {
        lab.write("holidays", text);
        lab.job("forecast --counts counts.parquet --holidays holidays --model paper --timezone America/Lima", "out");
        lab.table("out/forecasts")
    };
    let clean = forecasts(b"2024-03-08\n2024-03-15\n");
    for text in [
        &b"\xef\xbb\xbfDays off 2024\r\n\r\nname;date\r\nF\xeate;08.03.2024\r\n;\r\nIdes;15.03.2024"[..],
        b"# ours\n\"March 8, 2024\",\"A, B\"\n2024-03-15T00:00:00Z Ides\n",
    ] {
        forecasts(text).assert_same(&clean, 0.0);
    }
    assert_ne!(forecasts(b"2024-03-08").rows, clean.rows);
    for (text, words) in [
        ("2024-03-08\n2024-02-30\n", "line 2"),
        ("2024-02-30\n2024-03-08\n", "line 1"),
        ("08/03/2024", "day from month"),
        ("2024-03-08,2024-03-15", "more than one date"),
        ("date,name\n", "no dates"),
    ] {
        lab.write("holidays", text);
        lab.refuses(
            "forecast --counts counts.parquet --holidays holidays",
            &["holidays", words],
        );
    }
}

#[test]
fn likely_misreadings_are_refused_or_warned_of() {
    let (lab, pings) = (Lab::new(), pings());
    let clean = plain(&pings, "%F %T");
    for (text, words) in [
        (
            plain(&pings, "%F").replacen("Time", "date", 1),
            "no time of day",
        ),
        (plain(&pings, "%y-%m-%d %T"), "%y-%m-%d"),
        (
            format!("{clean}Device ID,Longitude,Latitude,Time\n"),
            "another order",
        ),
        (clean.split_once('\n').unwrap().1.into(), "no header"),
        (
            clean.replacen("Latitude", "lat (rad)", 1),
            "no latitude column",
        ),
    ] {
        lab.write("p.csv", text);
        lab.refuses("count --input p.csv", &[words]);
    }
    let numbered: String = (0..)
        .zip(clean.replacen("Device ID", "who", 1).lines())
        .map(|(row, line)| format!("{row},{line}\n"))
        .collect();
    for (text, words) in [
        (numbered.replacen('0', "id", 1), "if it numbers rows"),
        (plain(&pings, "%y%m%d%H%M%S"), "digits of a date"),
        (
            clean.replacen("Time", "Time,local time of day", 1),
            "--input-timezone UTC",
        ),
    ] {
        lab.write("p.csv", text);
        let warnings =
            lab.job("count --input p.csv --timezone Europe/Paris", "out")["warnings"].to_string();
        assert!(warnings.contains(words), "{warnings}");
    }
}
