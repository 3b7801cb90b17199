//! Reading an XML file into a tree whose elements know their lines. No entity is ever expanded.

use psr_gym_core::{Error, Result};
use quick_xml::events::{BytesStart, Event};
use std::borrow::Cow;
use std::path::Path;

/// Limits on the nesting of elements, and on their number.
const DEEPEST: usize = 64;
const MOST_ELEMENTS: usize = 20_000_000;

/// An element, with all that is in it.
#[derive(Default)]
pub struct Element<'a> {
    /// Its tag, without any namespace.
    pub name: &'a str,
    /// The line that it starts on, counted from 1.
    pub line: usize,
    /// The text directly in it.
    pub text: Cow<'a, str>,
    /// The elements directly in it.
    pub children: Vec<Element<'a>>,
    attributes: Vec<(String, String)>,
}

impl<'a> Element<'a> {
    /// The value of an attribute, without the space around it.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|attribute| attribute.0 == name).map(|attribute| attribute.1.trim())
    }

    /// The children called `name`.
    pub fn all(&self, name: &str) -> impl Iterator<Item = &Element<'a>> {
        self.children.iter().filter(move |child| child.name == name)
    }

    fn add_text(&mut self, text: Cow<'a, str>) {
        if self.text.trim().is_empty() {
            self.text = text;
        } else {
            self.text.to_mut().push_str(&text);
        }
    }
}

/// The outermost element of `text`. `path` is for errors.
pub fn parse<'a>(text: &'a str, path: &Path) -> Result<Element<'a>> {
    // The reader would skip a byte-order mark without counting it, and every position would be off.
    let text = text.trim_start_matches('\u{feff}');
    let mut reader = quick_xml::Reader::from_str(text);
    // The first of the open elements stands for the document.
    let (mut open, mut elements) = (vec![Element::default()], 0);
    let (mut line, mut counted) = (1, 0);
    loop {
        let position = reader.buffer_position() as usize;
        line += text.as_bytes()[counted..position].iter().filter(|&&byte| byte == b'\n').count();
        counted = position;
        let fault = |cause: String| Error::at(path, line, cause);
        let invalid = |cause: &dyn std::fmt::Display| fault(format!("this is not valid XML: {cause}; correct it"));

        let event = reader.read_event().map_err(|error| invalid(&error))?;
        if let Event::Start(tag) | Event::Empty(tag) = &event {
            elements += 1;
            if open.len() > DEEPEST || elements > MOST_ELEMENTS {
                let limits = format!("{DEEPEST} levels and {MOST_ELEMENTS} elements");
                return Err(fault(format!("the file goes beyond the limits of {limits}; write it more compactly")));
            }
            open.push(element(tag, &text[position..], line).map_err(|error| invalid(&error))?);
        }
        let innermost = open.last_mut().expect("the document stays open");
        match event {
            Event::End(_) | Event::Empty(_) => {
                let closed = open.pop().filter(|_| !open.is_empty()).ok_or_else(|| invalid(&"a tag closes nothing"))?;
                open.last_mut().expect("that was not the document").children.push(closed);
            }
            Event::Text(_) => innermost.add_text(text[position..reader.buffer_position() as usize].into()),
            Event::CData(data) => innermost.add_text(data.into_inner().into_owned().into()),
            Event::GeneralRef(_) => {
                let reference = &text[position..reader.buffer_position() as usize];
                let refusal = |_| fault(format!("the entity `{reference:.40}` is not expanded; write out its text"));
                innermost.add_text(quick_xml::escape::unescape(reference).map_err(refusal)?);
            }
            Event::Eof => return root(open, path, line),
            _ => {}
        }
    }
}

/// `rest` is the file from the element's `<` on.
fn element<'a>(tag: &BytesStart, rest: &'a str, line: usize) -> Result<Element<'a>, quick_xml::Error> {
    let full_name = rest.get(1..=tag.name().as_ref().len()).unwrap_or_default();
    let mut attributes = Vec::new();
    for attribute in tag.attributes() {
        let attribute = attribute?;
        attributes
            .push((attribute.key.as_ref().to_owned(), quick_xml::escape::unescape(&attribute.value)?.into_owned()));
    }
    Ok(Element { name: full_name.rsplit(':').next().unwrap_or(full_name), line, attributes, ..Element::default() })
}

fn root<'a>(mut open: Vec<Element<'a>>, path: &Path, last_line: usize) -> Result<Element<'a>> {
    let innermost = open.pop().expect("the document stays open");
    if !open.is_empty() {
        let cause = format!("the file ends inside the <{}> of line {}", innermost.name, innermost.line);
        return Err(Error::at(path, last_line, format!("{cause}; check that it is whole")));
    }
    let only = <[Element; 1]>::try_from(innermost.children).map(|[root]| root);
    only.map_err(|_| Error::at(path, 1, "this is not XML, which has one outermost element; check the file's format"))
}

/// `text` as it must be written in XML.
pub fn escape(text: &str) -> Cow<'_, str> {
    quick_xml::escape::escape(text)
}
