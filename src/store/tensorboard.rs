//! TensorBoard events. They are built in memory with tensorboard-rs and stored like any other file,
//! because that crate's own writer panics on I/O errors and cannot replace a file.

use super::Record;
use protobuf::Message;
use protobuf::well_known_types::Value as Parameter;
use psr_gym_core::{Image, OptionValue};
use tensorboard_proto::event::{Event, SessionLog_SessionStatus};
use tensorboard_proto::plugin_hparams::{HParamsPluginData, SessionStartInfo};
use tensorboard_proto::summary::{Summary, Summary_Image, Summary_Value};
use tensorboard_proto::types::DataType;
use tensorboard_rs::record_writer::RecordWriter;

pub struct Events(Vec<u8>);

impl Events {
    pub fn new() -> Self {
        let (mut events, mut header) = (Self(Vec::new()), Event::new());
        header.set_file_version("brain.Event:2".to_owned());
        events.add(header);
        events
    }

    /// Events that tell a running TensorBoard to forget what it has read of a run.
    pub fn restart() -> Self {
        let (mut events, mut start) = (Self::new(), Event::new());
        start.mut_session_log().set_status(SessionLog_SessionStatus::START);
        // The first start that it sees in a run is not a restart.
        events.add(start.clone());
        events.add(start);
        events
    }

    /// The events since the last call, to be appended to those.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.0)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn scalar(&mut self, tag: &str, step: usize, value: f64) {
        self.add_summary(tensorboard_rs::summary::scalar(tag, value as f32), step);
    }

    /// `png` is `image`, encoded.
    pub fn image(&mut self, tag: &str, step: usize, image: &Image, png: &[u8]) {
        let mut value = Summary_Value::new();
        let (height, width) = (image.height as i32, image.width as i32);
        value.set_image(Summary_Image {
            height,
            width,
            colorspace: 3,
            encoded_image_string: png.to_vec(),
            ..Default::default()
        });
        self.add_value(tag, step, value);
    }

    /// The Text tab reads Markdown, so the text is indented into a code block, where it stays text.
    pub fn text(&mut self, tag: &str, step: usize, text: &str) {
        let mut value = Summary_Value::new();
        value.mut_metadata().mut_plugin_data().set_plugin_name("text".to_owned());
        value.mut_tensor().set_dtype(DataType::DT_STRING);
        value
            .mut_tensor()
            .mut_string_val()
            .push(text.lines().map(|line| format!("    {line}\n")).collect::<String>().into_bytes());
        self.add_value(tag, step, value);
    }

    /// The job's row in the HParams tab. Its seeds form one group.
    ///
    /// TensorBoard allows each name one type. So an option that is not `always_numeric` is text, and
    /// where it is a number it also appears as "NAME (number)", which can be sorted and plotted.
    pub fn hyperparameters(&mut self, record: &Record, always_numeric: &[String]) {
        let mut start = SessionStartInfo {
            group_name: format!("{}/{}", record.env.name, record.agent_label()),
            ..Default::default()
        };
        let own = [("env", record.env.name.as_str().into()), ("agent", record.agent_label().into())];
        for (key, option) in record.agent.options.iter().map(|(key, value)| (key.as_str(), value.clone())).chain(own) {
            let (mut text, mut number) = (Parameter::new(), Parameter::new());
            text.set_string_value(option.as_str().map_or_else(|| option.to_string(), str::to_owned));
            let Ok(value) = f64::from_value(&option) else {
                start.hparams.insert(key.to_owned(), text);
                continue;
            };
            number.set_number_value(value);
            if always_numeric.iter().any(|name| name == key) {
                start.hparams.insert(key.to_owned(), number);
            } else {
                start.hparams.extend([(key.to_owned(), text), (format!("{key} (number)"), number)]);
            }
        }
        let (mut data, mut value) = (HParamsPluginData::new(), Summary_Value::new());
        data.set_session_start_info(start);
        value.mut_metadata().mut_plugin_data().set_plugin_name("hparams".to_owned());
        value.mut_metadata().mut_plugin_data().set_content(data.write_to_bytes().unwrap_or_default());
        value.mut_tensor().set_dtype(DataType::DT_FLOAT);
        value.mut_tensor().mut_float_val().push(0.0);
        self.add_value("_hparams_/session_start_info", 0, value);
    }

    fn add_value(&mut self, tag: &str, step: usize, mut value: Summary_Value) {
        value.set_tag(tag.to_owned());
        self.add_summary(Summary { value: vec![value].into(), ..Default::default() }, step);
    }

    fn add_summary(&mut self, summary: Summary, step: usize) {
        let mut event = Event { step: step as i64, ..Default::default() };
        event.set_summary(summary);
        self.add(event);
    }

    fn add(&mut self, mut event: Event) {
        event.set_wall_time(std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64());
        let bytes = event.write_to_bytes().expect("an event has no required fields");
        RecordWriter::new(&mut self.0).write(&bytes).expect("writing to memory cannot fail");
    }
}

/// The step and value of each scalar in `events` whose tag is wanted. It stops at a record that is cut short.
pub fn scalars(mut events: &[u8], is_wanted: impl Fn(&str) -> bool) -> Vec<(usize, f64)> {
    let mut points = Vec::new();
    while let Some((record, rest)) = split_record(events) {
        let event = Event::parse_from_bytes(record).unwrap_or_default();
        let wanted = event.get_summary().get_value().iter().filter(|value| is_wanted(value.get_tag()));
        points.extend(wanted.map(|value| (event.step as usize, f64::from(value.get_simple_value()))));
        events = rest;
    }
    points
}

/// A record is its length, the checksum of that, its content, and the checksum of that.
fn split_record(events: &[u8]) -> Option<(&[u8], &[u8])> {
    const CHECKSUM_BYTES: usize = 4;
    let (length, rest) = events.split_first_chunk()?;
    let (record, rest) = rest.get(CHECKSUM_BYTES..)?.split_at_checked(u64::from_le_bytes(*length) as usize)?;
    Some((record, rest.get(CHECKSUM_BYTES..)?))
}
