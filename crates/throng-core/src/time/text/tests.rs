use chrono::DateTime;
use proptest::prelude::*;

use super::*;
use crate::testing::seeded;
use crate::time::DateOrder;

/// 2024-03-13 22:00:38 UTC.
const INSTANT: i64 = 1_710_367_238 * MICROS;

fn read(format: Option<&str>, zone: &str, text: &str) -> Result<i64, Unreadable> {
    TimeParser::new(
        format.map(|format| format.parse().unwrap()),
        zone.parse::<Zone>().unwrap(),
    )
    .text(text)
}

#[test]
fn common_spellings_give_one_instant() {
    for text in [
        "2024-03-13T22:00:38Z",
        "2024-03-13 22:00:38+00",
        "2024-03-14 03:30:38 +0530",
        "2024-03-13 15:00:38.000-07:00",
        "2024-03-13 22:00:38 UTC",
        "2024/03/13 18:00:38",
        "20240313T220038Z",
        "20240313180038",
        "20240313180038000",
        "2024-03-13 22:00:38 Etc/UTC",
        "1710367238,0",
        "13 Mar 2024 6:00:38 PM",
        "March 13th, 2024 at 6:00:38\u{202f}p.m.",
        "13-MAR-24 06.00.38.000000 PM",
        "Wed, 13 Mar 2024 22:00:38 GMT",
        "Wed Mar 13 22:00:38 +0000 2024",
        "Wed Mar 13 2024 23:00:38 GMT+0100 (Central European Standard Time)",
        "2024-03-13 23:00:38 +0100 CET",
        "13/Mar/2024:22:00:38 +0000",
        "2024-03-13T23:00:38+01:00[Europe/Paris]",
        "1710367238",
        "1710367238000.0",
        "1710367238000000",
        "1710367238000000999",
    ] {
        assert_eq!(read(None, "America/New_York", text), Ok(INSTANT), "{text}");
    }
    assert_eq!(
        read(
            Some("%H:%M:%S %d|%m|%Y"),
            "Europe/Paris",
            "23:00:38 13|03|2024"
        ),
        Ok(INSTANT)
    );
    assert_eq!(read(Some("excel"), "UTC", "45364.91710648148"), Ok(INSTANT));
    assert_eq!(read(None, "UTC", "1710367238.25"), Ok(INSTANT + 250_000));
}

#[test]
fn day_and_month_are_never_guessed() {
    assert_eq!(
        read(None, "UTC", "03/04/2024 22:00"),
        Err(Unreadable::Ambiguous)
    );
    assert_eq!(
        read(None, "UTC", "13.03.2024 22:00"),
        Err(Unreadable::Needs(DateOrder::DayFirst))
    );
    assert_eq!(
        read(Some("dmy"), "UTC", "3/13/24"),
        Err(Unreadable::Needs(DateOrder::MonthFirst))
    );
    assert_eq!(read(Some("mdy"), "UTC", "3/13/24 10:00:38 PM"), Ok(INSTANT));
    assert_eq!(
        read(None, "UTC", "03/03/2024"),
        read(None, "UTC", "2024-03-03")
    );
}

#[test]
fn near_misses_are_refused() {
    for text in [
        "",
        "22:00:38",
        "2024-02-30",
        "2024-03-13 25:00",
        "2024-03",
        "2024-03-13_22-15",
        "2024-03-13 13:00 PM",
        "soon",
        "NaN",
    ] {
        assert_eq!(read(None, "UTC", text), Err(Unreadable::Garbled), "{text}");
    }
    assert_eq!(
        read(None, "UTC", "2024-03-13 22:00:38 CST"),
        Err(Unreadable::ZoneName)
    );
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn reads_back_what_chrono_writes(second in 200_000_000i64..3_000_000_000, quarter in -48i32..56, style in 0..5usize) {
        let zone = chrono::FixedOffset::east_opt(quarter * 900).unwrap();
        let styles = ["%+", "%Y-%m-%d %H:%M:%S%.3f %z", "%a, %d %b %Y %T %z", "%-d/%-m/%Y %-I:%M:%S %p %:z", "%s"];
        let text = DateTime::from_timestamp(second, 0).unwrap().with_timezone(&zone).format(styles[style]).to_string();
        prop_assert_eq!(read(Some("dmy"), "Asia/Tokyo", &text), Ok(second * MICROS), "{}", text);
    }

    #[test]
    fn text_without_a_digit_or_with_a_stray_sign_is_no_time(text in "[0-9 :/.,+TZé-]{0,40}") {
        if read(None, "Europe/Paris", &text).is_ok() {
            prop_assert!(text.contains(|c: char| c.is_ascii_digit()) && !text.contains('é'));
        }
    }
}
