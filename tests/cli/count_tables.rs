//! Tables of counts that were made elsewhere.

use crate::support::*;

fn table(rows: &[&str]) -> String {
    let usual = (0..8).map(|hour| format!("north,2024-03-04 {hour:02}:00,{hour}\n"));
    ["cell,bin_start,count\n".to_string()]
        .into_iter()
        .chain(usual)
        .chain(rows.iter().map(|row| format!("{row}\n")))
        .collect()
}

#[test]
fn keys_pass_through_and_the_width_comes_from_the_spacing() {
    let lab = Lab::new();
    lab.write(
        "c.csv",
        table(&[
            "007,2024-03-04 03:00,\"1,200\"",
            "NA,2024-03-04 04:00,",
            "</script>,2024-03-04 05:00,2.0",
        ]),
    );
    assert_eq!(lab.job("forecast --counts c.csv", "out")["span"]["bins"], 8);
    assert_eq!(
        lab.table("out/models").texts("cell"),
        ["007", "</script>", "NA", "north"]
    );
    assert_eq!(
        format!("{:?}", &lab.table("out/counts").numbers("count")[..4]),
        "[1200.0, 2.0, NaN, 0.0]"
    );
    assert!(!lab.path("out/cells").exists());
    lab.write("c.csv", table(&[]).replace("north", "-42"));
    assert_eq!(
        lab.job("forecast --counts c.csv --bin 30m", "out")["span"]["bins"],
        15
    );
    assert_eq!(lab.table("out/models").integers("cell"), [-42]);
    lab.write("c.csv", table(&[]).replace("north", "89c25901"));
    lab.job("forecast --counts c.csv --grid s2", "out");
    assert_eq!(
        lab.table("out/cells").integers("cell"),
        [-8_520_149_684_201_717_760]
    );
}

#[test]
fn a_bad_row_is_shown() {
    let lab = Lab::new();
    for (row, words) in [
        (
            "south,2024-03-04 01:00,-3",
            ["line 10", "\"-3\"", "negative"],
        ),
        (
            "south,2024-03-04 01:00,1.5",
            ["line 10", "\"1.5\"", "fractional"],
        ),
        (
            "south,2024-03-04 01:00,many",
            ["line 10", "\"many\"", "not a plain number"],
        ),
        (
            "south,2024-03-04 01:07,1",
            ["line 10", "01:07", "off the grid of 1h bins"],
        ),
        ("south,never,1", ["line 10", "never", "unreadable"]),
        (",2024-03-04 01:00,1", ["line 10", "01:00", "key is empty"]),
        (
            "north,2024-03-04 01:00,9",
            ["north", "2024-03-04T01:00:00Z", "repeated"],
        ),
    ] {
        lab.write("c.csv", table(&[row]));
        lab.refuses(
            "forecast --counts c.csv",
            &[&words[..], &["c.csv"]].concat(),
        );
    }
    lab.write(
        "c.csv",
        table(&["south,2024-03-04 01:00,1.200"]).replace(',', ";"),
    );
    lab.refuses("forecast --counts c.csv", &["1.200", "digits alone"]);
    lab.write("c.csv", "cell,bin_start,count\n1,2024-03-04,5\n");
    lab.refuses("forecast --counts c.csv", &["bin width", "--bin"]);
}

#[test]
fn zero_is_not_missing() {
    let lab = Lab::new();
    let gap = |time: i64| (time - MONDAY) / 3600 == 110;
    let mut panel = Panel::new(2, 6, 3600, |_, time| Some(if gap(time) { 0 } else { 50 }));
    panel.series[1][100] = None;
    let observed = |flags: &str| {
        lab.job(
            &format!("forecast --counts c.parquet --backtest --horizons 1 {flags}"),
            "out",
        );
        let observed = lab
            .table("out/backtest")
            .filter("cell", |cell| cell == 1)
            .numbers("observed");
        format!("{:?}", [observed[100 - 72], observed[110 - 72]])
    };
    panel.write(&lab, "c.parquet");
    assert_eq!(observed("--empty-bins missing"), "[NaN, 0.0]");
    panel.write_where(&lab, "c.parquet", |count| count != Some(0));
    assert_eq!(
        [observed(""), observed("--empty-bins zero")],
        ["[NaN, NaN]", "[NaN, 0.0]"]
    );
}
