//! Parquet as people have it: names, types, folders and bad rows.

use std::sync::Arc;

use datafusion::arrow::array::*;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::parquet::basic::Compression;
use datafusion::parquet::data_type::{DoubleType, Int64Type, Int96, Int96Type};
use datafusion::parquet::file::metadata::KeyValue;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::parser::parse_message_type;
use serde_json::json;

use crate::support::*;

fn pings() -> Vec<Ping> {
    wander(1, 6, MONDAY..MONDAY + 14_400, 240)
}

fn replaced(pings: &[Ping], at: usize, array: ArrayRef) -> Vec<(&'static str, ArrayRef)> {
    let mut all = columns(pings);
    all[at].1 = array;
    all
}

fn texts(pings: &[Ping], text: impl Fn(&Ping) -> String) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(pings.iter().map(text)))
}

#[test]
fn columns_are_found_by_their_usual_names() {
    let (lab, pings) = (Lab::new(), pings());
    let write = |names: [&str; 4], extra: &str| {
        let mut all: Vec<_> = names
            .into_iter()
            .zip(columns(&pings))
            .map(|(name, (_, array))| (name, array))
            .collect();
        all.push((
            extra,
            Arc::new(Int64Array::from_iter_values(0..pings.len() as i64)),
        ));
        lab.parquet("p.parquet", all);
    };
    for names in [
        ["MMSI", "LAT", "LON", "BaseDateTime"],
        ["Vehicle ID", "Latitude (deg)", "lng", "# Timestamp"],
        ["traj_id", "y", "x", "t"],
    ] {
        write(names, "id");
        assert_eq!(
            lab.counts_as("--input p.parquet", &pings)["columns"]["agent"],
            json!([names[0]])
        );
    }
    write(["user_id", "lat", "lon", "time"], "device_id");
    lab.refuses(
        "count --input p.parquet",
        &["\"user_id\", \"device_id\"", "--agent-column"],
    );
    lab.counts_as("--input p.parquet --agent-column USER_ID", &pings);
    write(["user_id", "lat", "lon", "when"], "speed");
    lab.refuses(
        "count --input p.parquet",
        &["p.parquet", "\"when\", \"speed\"", "--time-column"],
    );
}

#[test]
fn times_and_coordinates_of_any_type() {
    let (lab, pings) = (Lab::new(), pings());
    let (clean, zone) = (columns(&pings), Some("Asia/Kolkata".into()));
    let epoch = |per: i64| {
        Arc::new(Int64Array::from_iter_values(
            pings.iter().map(|ping| ping.time * per),
        )) as ArrayRef
    };
    let converted = |at: usize, to: DataType| (at, cast(&clean[at].1, &to).unwrap());
    let mut variants = [1, 1000, 1_000_000, 1_000_000_000]
        .map(|per| (3, epoch(per)))
        .to_vec();
    variants.extend(
        [
            DataType::Int32,
            DataType::Float64,
            DataType::Utf8,
            DataType::Decimal128(20, 3),
        ]
        .map(|to| (3, cast(&epoch(1), &to).unwrap())),
    );
    variants.extend([
        converted(3, DataType::Timestamp(TimeUnit::Nanosecond, zone)),
        converted(3, DataType::Timestamp(TimeUnit::Millisecond, None)),
    ]);
    variants.extend([
        converted(3, DataType::LargeUtf8),
        converted(1, DataType::Decimal128(9, 6)),
        converted(2, DataType::Utf8),
    ]);
    for (at, array) in variants {
        lab.parquet("p.parquet", replaced(&pings, at, array));
        lab.counts_as("--input p.parquet", &pings);
    }
    lab.parquet(
        "p.parquet",
        replaced(&pings, 3, cast(&epoch(1), &DataType::Float32).unwrap()),
    );
    lab.refuses("count --input p.parquet", &["32-bit floats"]);
    lab.parquet(
        "p.parquet",
        replaced(
            &pings,
            3,
            texts(&pings, |ping| {
                format!("{}", 25_569.0 + ping.time as f64 / 86_400.0)
            }),
        ),
    );
    lab.refuses("count --input p.parquet", &["before 1973", "--time-format"]);
    lab.counts_as("--input p.parquet --time-format excel", &pings);
}

#[test]
fn int96_is_an_instant_even_far_from_now() {
    let (lab, pings) = (Lab::new(), pings());
    let all: Vec<Ping> = pings
        .iter()
        .copied()
        .chain([Ping {
            time: 200_000_000_000,
            ..pings[0]
        }])
        .collect();
    let schema = parse_message_type(
        "message m { required int64 uid; required double lat; required double lon; required int96 ts; }",
    );
    let mut writer =
        SerializedFileWriter::new(Vec::new(), schema.unwrap().into(), Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let int96 = |ping: &Ping| {
        let nanos = ping.time % DAY * 1_000_000_000;
        Int96::from(vec![
            nanos as u32,
            (nanos >> 32) as u32,
            (ping.time / DAY + 2_440_588) as u32,
        ])
    };
    for at in 0..4 {
        let mut column = group.next_column().unwrap().unwrap();
        match at {
            0 => column.typed::<Int64Type>().write_batch(
                &all.iter().map(|ping| ping.agent).collect::<Vec<_>>(),
                None,
                None,
            ),
            3 => column.typed::<Int96Type>().write_batch(
                &all.iter().map(int96).collect::<Vec<_>>(),
                None,
                None,
            ),
            _ => column.typed::<DoubleType>().write_batch(
                &all.iter()
                    .map(|ping| [ping.lat, ping.lon][at - 1])
                    .collect::<Vec<_>>(),
                None,
                None,
            ),
        }
        .unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    lab.write("p.parquet", writer.into_inner().unwrap());
    assert_eq!(
        lab.counts_as("--input p.parquet --timezone Asia/Tokyo", &pings)["rows_skipped"],
        json!({ "stray_time": 1 })
    );
}

#[test]
fn one_agent_stays_one_however_its_id_is_stored() {
    let (lab, pings) = (Lab::new(), pings());
    let dictionary = DataType::Dictionary(Box::new(DataType::Int8), Box::new(DataType::Utf8));
    for (file, to) in [
        DataType::Int16,
        DataType::UInt64,
        DataType::Float64,
        DataType::Decimal128(9, 2),
        DataType::Utf8View,
        dictionary,
    ]
    .iter()
    .enumerate()
    {
        lab.parquet(
            &format!("numbers/{file}.parquet"),
            replaced(&pings, 0, cast(&columns(&pings)[0].1, to).unwrap()),
        );
    }
    lab.parquet(
        "numbers/float-text.parquet",
        replaced(
            &pings,
            0,
            texts(&pings, |ping| format!(" {}.0", ping.agent)),
        ),
    );
    lab.parquet(
        "numbers/comma.parquet",
        replaced(
            &pings,
            0,
            texts(&pings, |ping| format!("{},000000\r", ping.agent)),
        ),
    );
    lab.counts_as("--input numbers", &pings);

    let uuid = |ping: &Ping| uuid::Uuid::from_u128((0xabcd << 100) + ping.agent as u128);
    lab.parquet(
        "uuids/upper.parquet",
        replaced(
            &pings,
            0,
            texts(&pings, |ping| uuid(ping).to_string().to_uppercase()),
        ),
    );
    let bytes =
        FixedSizeBinaryArray::try_from_iter(pings.iter().map(|ping| uuid(ping).into_bytes()))
            .unwrap();
    lab.parquet("uuids/bytes.parquet", replaced(&pings, 0, Arc::new(bytes)));
    lab.counts_as("--input uuids", &pings);

    lab.parquet(
        "padded.parquet",
        replaced(
            &pings,
            0,
            texts(&pings, |ping| {
                format!("{}7", "0".repeat(ping.agent as usize - 1001))
            }),
        ),
    );
    lab.counts_as("--input padded.parquet", &pings);
    lab.parquet(
        "rounded.parquet",
        replaced(&pings, 0, texts(&pings, |_| "3.56938E+14".into())),
    );
    lab.refuses("count --input rounded.parquet", &["3.56938E+14", "rounded"]);
}

#[test]
fn points_in_geoparquet_or_a_struct() {
    let (lab, pings) = (Lab::new(), pings());
    let wkb = |ping: &Ping| match ping.agent % 2 {
        0 => [
            &[1, 1, 0, 0, 0][..],
            &ping.lon.to_le_bytes(),
            &ping.lat.to_le_bytes(),
        ]
        .concat(),
        _ => [
            &[0, 0, 0, 3, 233][..],
            &ping.lon.to_be_bytes(),
            &ping.lat.to_be_bytes(),
            &[0; 8],
        ]
        .concat(),
    };
    let all = columns(&pings);
    let write = |point: ArrayRef, crs: &str| {
        let geo = KeyValue::new(
            "geo".into(),
            format!(r#"{{"primary_column":"at","columns":{{"at":{{"crs":{crs}}}}}}}"#),
        );
        lab.parquet_with(
            "p.parquet",
            vec![all[0].clone(), all[3].clone(), ("at", point)],
            WriterProperties::builder()
                .set_key_value_metadata(Some(vec![geo]))
                .build(),
        );
    };
    let binary = Arc::new(BinaryArray::from_iter_values(pings.iter().map(wkb)));
    let fields = [("x", 2), ("y", 1)].map(|(name, at)| {
        (
            Arc::new(Field::new(name, DataType::Float64, false)),
            all[at].1.clone(),
        )
    });
    for point in [
        binary.clone() as ArrayRef,
        Arc::new(StructArray::from(fields.to_vec())),
    ] {
        write(point, "null");
        lab.counts_as("--input p.parquet", &pings);
    }
    write(binary, r#"{"type":"ProjectedCRS","name":"UTM 18N"}"#);
    lab.refuses("count --input p.parquet", &["projected", "UTM 18N"]);
}

#[test]
fn folders_as_spark_and_athena_leave_them() {
    let (lab, pings) = (Lab::new(), pings());
    let names = [
        "day=2024-03-04/part-0.snappy.parquet",
        "a b/[1] 100%#?.parquet",
        "_x=1/000000_0",
        "é.db/license_plates.gz.parquet",
        "z/20240304_0001_abcde",
    ];
    let codecs = [
        Compression::SNAPPY,
        Compression::ZSTD(Default::default()),
        Compression::LZ4,
        Compression::GZIP(Default::default()),
        Compression::BROTLI(Default::default()),
    ];
    for ((part, name), codec) in pings.chunks(pings.len() / 5).zip(names).zip(codecs) {
        lab.parquet_with(
            &format!("in/{name}"),
            columns(part),
            WriterProperties::builder().set_compression(codec).build(),
        );
    }
    lab.parquet(
        "in/no-rows.parquet",
        vec![("other", Arc::new(Int64Array::from_iter_values([])))],
    );
    lab.parquet(
        "in/_temporary/0/part.parquet",
        columns(&wander(2, 3, MONDAY..MONDAY + 3600, 60)),
    );
    for (name, text) in [
        ("_SUCCESS", ""),
        (".part.crc", "x"),
        ("z_$folder$", ""),
        ("empty.parquet", ""),
        ("README.md", "hello"),
        ("notes.txt", "Ask before deleting."),
    ] {
        lab.write(&format!("in/{name}"), text);
    }
    let summary = lab.counts_as("--input in", &pings);
    assert_eq!(
        summary["files_skipped"].as_object().unwrap().len(),
        7,
        "{summary}"
    );
    std::os::unix::fs::symlink(lab.path("in"), lab.path("link")).unwrap();
    for inputs in ["in link ./in/z", "in/*/*", "in/**/*.parquet in/[z_]*"] {
        assert_eq!(
            lab.counts_as(&format!("--input {inputs}"), &pings)["rows_read"],
            pings.len()
        );
    }
    lab.refuses("count --input in/*.orc", &["no file matches"]);

    for agent in pings.chunk_by(|a, b| a.agent == b.agent) {
        lab.parquet(
            &format!("by-agent/vehicle_id={}/part.parquet", agent[0].agent),
            columns(agent)
                .into_iter()
                .map(|(name, array)| (if name == "agent_id" { "id" } else { name }, array))
                .collect(),
        );
    }
    assert_eq!(
        lab.counts_as("--input by-agent", &pings)["columns"]["agent"],
        json!(["vehicle_id"])
    );
}

#[test]
fn a_broken_file_is_named_and_never_a_panic() {
    let lab = Lab::new();
    lab.parquet_with(
        "in/a.parquet",
        columns(&pings()),
        WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .build(),
    );
    let bytes = std::fs::read(lab.path("in/a.parquet")).unwrap();
    let mut zeroed = bytes.clone();
    zeroed[4..bytes.len() / 2].fill(0xff);
    for broken in [&bytes[..bytes.len() - 9], &bytes[..3], &zeroed] {
        lab.write("in/b.parquet", broken);
        lab.refuses("count --input in", &["in/b.parquet", "damaged"]);
    }
}

#[test]
fn bad_rows_are_counted_by_reason() {
    let (lab, pings) = (Lab::new(), pings());
    lab.parquet("in/good.parquet", columns(&pings));
    let (id, lat, time) = (Some(1), Some(40.0), Some(MONDAY));
    lab.parquet(
        "in/bad.parquet",
        vec![
            (
                "uid",
                Arc::new(Int64Array::from(vec![None, id, id, id, id, id, id])),
            ),
            (
                "lat",
                Arc::new(Float64Array::from(vec![
                    lat,
                    lat,
                    None,
                    Some(f64::NAN),
                    Some(90.1),
                    Some(0.0),
                    Some(-0.0009),
                ])),
            ),
            ("lon", Arc::new(Float64Array::from(vec![0.0; 7]))),
            (
                "time",
                Arc::new(Int64Array::from(vec![
                    time, None, time, time, time, time, time,
                ])),
            ),
        ],
    );
    let summary = lab.counts_as("--input in", &pings);
    let expected = json!({ "null_id": 1, "null_time": 1, "null_coordinate": 1, "nan_coordinate": 1, "out_of_range": 1, "null_island": 2 });
    let manifest: serde_json::Value =
        serde_json::from_slice(&std::fs::read(lab.path("counted/manifest.json")).unwrap()).unwrap();
    assert_eq!(
        [&summary["rows_skipped"], &manifest["rows_skipped"]],
        [&expected; 2]
    );
    assert!(summary["warnings"].to_string().contains("bad.parquet"));
}

#[test]
fn mostly_bad_rows_stop_the_job_with_the_likely_cause() {
    let lab = Lab::new();
    for (lat, lon, cause) in [
        (-122.4, 37.7, "swapped"),
        (4_511_000.0, 586_000.0, "metres"),
        (407_500_000.0, -739_800_000.0, "1e7"),
        (0.0, 0.0, "no fix"),
    ] {
        lab.parquet(
            "p.parquet",
            columns(
                &pings()
                    .iter()
                    .map(|ping| Ping { lat, lon, ..*ping })
                    .collect::<Vec<_>>(),
            ),
        );
        lab.refuses("count --input p.parquet", &["p.parquet", cause]);
    }
    lab.parquet("p.parquet", columns(&[]));
    lab.refuses("count --input p.parquet", &["no rows"]);
}
