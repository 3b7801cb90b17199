//! TensorBoard events. They are built in memory with tensorboard-rs and stored like any other file,
//! because that crate's own writer panics on I/O errors and cannot replace a file.

use super::Record;
use protobuf::Message;
use protobuf::well_known_types::Value as Parameter;
use psr_gym_core::{Image, Value};
use tensorboard_proto::event::Event;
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
    pub fn hyperparameters(&mut self, record: &Record) {
        let mut start = SessionStartInfo {
            group_name: format!("{}/{}", record.env.name, record.agent_label()),
            ..Default::default()
        };
        let own = [("env", record.env.name.as_str().into()), ("agent", record.agent_label().into())];
        for (key, option) in record.agent.options.iter().map(|(key, value)| (key.as_str(), value.clone())).chain(own) {
            let mut parameter = Parameter::new();
            match option {
                Value::Integer(number) => parameter.set_number_value(number as f64),
                Value::Float(number) => parameter.set_number_value(number),
                Value::String(text) => parameter.set_string_value(text),
                other => parameter.set_string_value(other.to_string()),
            }
            start.hparams.insert(key.to_owned(), parameter);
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
