//! One module at a time: formats, encodings, entities, limits and the lines of faults.

use std::io::{Cursor, Write};

use fom::{Error, ErrorKind, Fom, Limits, Module, Order, ResignAction};
use handles::TransportationTypeHandle;

const CAFE: &str = "<objectModel><objects><objectClass><name>HLAobjectRoot</name>
<objectClass><name>Café</name></objectClass>
</objectClass></objects></objectModel>";

fn parse(bytes: impl AsRef<[u8]>) -> Result<Module, Error> {
    Module::parse("m", bytes.as_ref(), &Limits::default())
}

fn load(bytes: impl AsRef<[u8]>) -> Fom {
    Fom::standard().merge(&[parse(bytes).unwrap()]).unwrap()
}

#[track_caller]
fn assert_refused(result: Result<Module, Error>, kind: ErrorKind, start: &str, cause: &str) {
    let error = result.unwrap_err();
    let message = error.to_string();
    assert!(
        error.kind() == kind && message.starts_with(start) && message.contains(cause),
        "{error:?}"
    );
}

fn declaring(encoding: &str) -> String {
    format!("<?xml version='1.0' encoding = '{encoding}'?>{CAFE}")
}

#[test]
fn every_unicode_form_is_read_with_or_without_a_mark_whatever_it_declares() {
    for text in [CAFE.to_owned(), declaring("UTF-8"), declaring("UTF-16"), declaring("UTF-32")] {
        for text in [format!("\u{feff}{text}"), text] {
            let forms: [Vec<u8>; 5] = [
                text.bytes().collect(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
            ];
            for bytes in forms {
                assert!(load(bytes).find_object_class("Café").is_some(), "{text}");
            }
        }
    }
}

#[test]
fn a_declared_code_page_is_obeyed() {
    let pages: [(_, &[u8], _); 5] = [
        ("ISO-8859-1", b"\xe9", "Café"),
        ("latin-1", b"\xe9", "Café"),
        ("windows-1251", b"\xe9", "Cafй"),
        ("IBM850", b"\x82", "Café"),
        ("Shift_JIS", b"\x82\xa0", "Cafあ"),
    ];
    for (label, bytes, name) in pages {
        let text = declaring(label);
        let (before, after) = text.split_once('é').unwrap();
        let fom = load([before.as_bytes(), bytes, after.as_bytes()].concat());
        assert!(fom.find_object_class(name).is_some(), "{label}");
    }
    // `<?xml?><objectModel/>` in EBCDIC.
    parse(b"\x4c\x6f\xa7\x94\x93\x6f\x6e\x4c\x96\x82\x91\x85\x83\xa3\xd4\x96\x84\x85\x93\x61\x6e")
        .unwrap();
}

#[test]
fn an_undeclared_or_unknown_code_page_is_not_guessed() {
    let latin: Vec<u8> = CAFE.chars().map(|character| character as u8).collect();
    assert_refused(parse(latin), ErrorKind::Unreadable, "m:2: ", "not UTF-8");
    assert_refused(parse(declaring("klingon")), ErrorKind::Unreadable, "m:1: ", "klingon");
}

#[test]
fn internal_entities_expand_in_text_attributes_and_markup() {
    let fom = load(
        r#"<!DOCTYPE objectModel SYSTEM "a>b.dtd" [
            <!-- it's a ]> comment -->
            <!ENTITY e "&#233;"> <!ENTITY cafe "Caf&e;"> <!ENTITY far SYSTEM "never">
            <!ENTITY bar "<objectClass><name><![CDATA[Bar]]></name></objectClass>">
        ]><objectModel><objects><objectClass name="HLAobjectRoot">
            <objectClass name="&cafe;&amp;">&bar;</objectClass>
        </objectClass></objects></objectModel>"#,
    );
    assert!(fom.find_object_class("Café&.Bar").is_some());
}

#[test]
fn entities_are_bounded_and_never_opened() {
    let using = |entities: &str| {
        parse(format!("<!DOCTYPE m [{entities}]>\n<objectModel>&a;</objectModel>"))
    };
    let refused =
        |entities, cause| assert_refused(using(entities), ErrorKind::Unreadable, "m:2: ", cause);
    refused("<!ENTITY a SYSTEM 'other.xml'>", "never opened");
    refused("<!ENTITY a '&a;'>", "limit of 16 levels");
    refused("", "not declared");
    let level = |(name, next)| format!("<!ENTITY {name} '{}'>", format!("&{next};").repeat(40));
    let bomb: String = ('a'..'j').zip('b'..).map(level).collect();
    refused(&format!("{bomb}<!ENTITY j '{}'>", "x".repeat(1000)), "limit of 33554432 bytes");
}

#[test]
fn size_and_nesting_are_refused_just_past_their_limits() {
    let fed = "(FED\n(objects (class Tank)))";
    for (text, depth) in [(CAFE, 5), (fed, 3)] {
        let within = |bytes_max, depth_max| {
            Module::parse("m", text.as_bytes(), &Limits { bytes_max, depth_max })
        };
        within(text.len(), depth).unwrap();
        let bytes = format!("limit of {} bytes", text.len() - 1);
        assert_refused(within(text.len() - 1, depth), ErrorKind::Unreadable, "m:1: ", &bytes);
        let levels = format!("limit of {} levels", depth - 1);
        assert_refused(within(text.len(), depth - 1), ErrorKind::Unreadable, "m:2: ", &levels);
    }
}

#[test]
fn a_short_file_cannot_name_dimensions_without_end() {
    let xml = |count| {
        let class =
            format!("<objectClass name='HLAobjectRoot' dimensions='{}'/>", "a,".repeat(count));
        parse(format!("<objectModel><objects>{class}</objects></objectModel>"))
    };
    xml(1_000_000).unwrap();
    assert_refused(xml(1_000_001), ErrorKind::Unreadable, "m:1: ", "limit of 1000000 mentions");

    // Each of the 256 dimensions has a name of 256 bytes, and their declaration counts too.
    let fed = |uses| {
        let space = String::from_iter((0..256).map(|it| format!("(dimension {it:0254})")));
        let attributes = "(attribute a reliable receive S)".repeat(uses);
        parse(format!("(FED (spaces (space S {space})) (objects (class A {attributes})))"))
    };
    fed(511).unwrap();
    assert_refused(fed(512), ErrorKind::Unreadable, "m:1: ", "limit of 33554432 bytes");
}

#[test]
fn a_streamed_zip_is_read_and_held_to_the_limit_after_unzipping() {
    let mut zip = zip::ZipWriter::new_stream(Cursor::new(Vec::new()));
    zip.start_file("cafe.xml", zip::write::SimpleFileOptions::default()).unwrap();
    zip.write_all(format!("{CAFE}{}", " ".repeat(100_000)).as_bytes()).unwrap();
    let bytes = zip.finish().unwrap().into_inner().into_inner();
    let limits = Limits::default();

    let parse_zipped = |bytes: &[u8], limits: &Limits| {
        Module::unzip(bytes, limits).and_then(|(name, it)| Module::parse(&name, &it, limits))
    };
    let module = parse_zipped(&bytes, &limits).unwrap();
    assert!(module.name() == "cafe.xml" && load(CAFE).has(&module));
    let bomb = parse_zipped(&bytes, &Limits { bytes_max: 10_000, ..limits });
    assert_refused(bomb, ErrorKind::Unreadable, "cafe.xml:1: ", "limit of 10000 bytes");
    assert_refused(parse_zipped(&bytes[..40], &limits), ErrorKind::Unreadable, "", "unzip");
}

#[test]
fn a_fault_names_its_line_and_cause() {
    use ErrorKind::{Invalid, Unreadable};
    let order = "<objectModel><interactions>\r\r<interactionClass name='HLAinteractionRoot' order='Soon'/></interactions></objectModel>";
    let faults = [
        ("", Unreadable, 1, "empty"),
        ("{}", Unreadable, 1, "neither XML"),
        ("\n<html/>", Invalid, 2, "<html>"),
        ("<objectModel>\r\n<a>\r\n</b>", Unreadable, 3, "</a>"),
        ("<objectModel>\n<a>\n", Unreadable, 3, "<a>, opened on line 2"),
        ("<objectModel/>\n<objectModel/>", Unreadable, 2, "second root"),
        ("\n<!DOCTYPE m [<!-- ><!-- >]><objectModel/>", Unreadable, 2, "DOCTYPE is malformed"),
        (&CAFE.replace("<name>Café</name>", ""), Invalid, 2, "has no name"),
        (&CAFE.replace("HLAobjectRoot", "Root"), Invalid, 1, "inside HLAobjectRoot"),
        (order, Invalid, 3, "`Soon`"),
        ("(FED\n(objects\n(class A)", Unreadable, 2, "(objects is never closed"),
        ("(FED)\n)", Unreadable, 2, "closes nothing"),
        ("(FED (objects (class A\n(atribute a))))", Invalid, 2, "(atribute)"),
        ("(FED (objects (class A\n(attribute a reliable receive Sky))))", Invalid, 2, "Sky"),
    ];
    for (text, kind, line, cause) in faults {
        assert_refused(parse(text), kind, &format!("m:{line}: "), cause);
    }
}

const FED: &[u8] = b";; caf\xe9
(Fed (Federation Test) (FedVersion v1_3)
  (Spaces (Space \"Geo\" (Dimension X) (Dimension Y)) (Space Radio (Dimension X)))
  (Objects (Class ObjectRoot (Attribute privilegeToDelete reliable timestamp) (Class RTIprivate)
    (Class Ball (Attribute Position BEST_EFFORT TIMESTAMP Geo)))) ;; (
  (Interactions (Class InteractionRoot RELIABLE RECEIVE (Class Hit RELIABLE RECEIVE (Parameter Force)))))";

#[test]
fn a_fed_file_answers_to_old_and_new_names() {
    let fom = load(FED);
    let ball = fom.find_object_class("ObjectRoot.Ball").unwrap();
    assert_eq!(fom.object_class(ball).unwrap().name, "HLAobjectRoot.Ball");
    for name in ["privilegeToDelete", "HLAprivilegeToDeleteObject"] {
        assert_eq!(fom.find_attribute(ball, name), Some(Fom::PRIVILEGE_TO_DELETE));
    }
    let position = fom.find_attribute(ball, "Position").unwrap();
    let fom::Attribute { transportation, order, .. } = fom.attribute(position).unwrap();
    assert_eq!(
        (*transportation, *order),
        (TransportationTypeHandle::BEST_EFFORT, Order::Timestamp)
    );
    let geo = ["Geo.X", "Y"].map(|name| fom.find_dimension(name).unwrap());
    assert_eq!(fom.attribute_dimensions(ball, position), geo);
    assert_eq!(fom.find_dimension("X"), None, "two spaces have one");
    assert!(fom.find_parameter(fom.find_interaction_class("Hit").unwrap(), "Force").is_some());
}

const TABLES: &str = r#"<o:objectModel xmlns:o="urn:any" xmlns:v="urn:vendor">
  <o:dimensions>
    <o:dimension><v:name>Wrong</v:name><o:name> Band </o:name><o:upperBound>20</o:upperBound><o:value>[2..5)</o:value></o:dimension>
    <o:dimension name="Point" upperBound="9" value="[3.0)"/>
    <o:dimension name="Open" value="Excluded"/>
  </o:dimensions>
  <o:switches autoProvide="Enabled">
    <o:allowRelaxedDDM isEnabled="true"/><o:automaticResignAction resignAction="NoAction"/>
  </o:switches>
  <o:updateRates><o:updateRate><o:name>Slow</o:name><o:rate>0.2</o:rate></o:updateRate></o:updateRates>
  <o:transportations><o:transportation><o:name>Fast</o:name><o:reliable>No</o:reliable></o:transportation></o:transportations>
  <o:time><o:logicalTime><o:dataType>HLAfloat64Time</o:dataType></o:logicalTime></o:time>
</o:objectModel>"#;

#[test]
fn the_small_tables_are_read_in_either_layout() {
    let fom = load(TABLES);
    let bounds = |name| {
        let dimension = fom.dimension(fom.find_dimension(name).unwrap()).unwrap();
        (dimension.upper_bound, dimension.default_range.clone())
    };
    assert_eq!(
        ["Band", "Point", "Open"].map(bounds),
        [(20, Some(2..5)), (9, Some(3..4)), (0x7fff_ffff, None)]
    );
    let switches = fom.switches();
    assert!(switches.auto_provide && switches.allow_relaxed_ddm && !switches.service_reporting);
    assert_eq!(switches.automatic_resign_action, ResignAction::NoAction);
    assert_eq!((fom.update_rate("Slow"), fom.update_rate("Fast")), (Some(0.2), None));
    assert_eq!(fom.find_transportation("Fast"), Some(TransportationTypeHandle(3)));
    assert!(!fom.transportation(TransportationTypeHandle(3)).unwrap().reliable);
    assert_eq!(fom.time_implementation(), Some("HLAfloat64Time"));
}

#[test]
fn no_cut_or_changed_byte_causes_a_panic_and_no_cut_file_loads() {
    let doctype = format!("<!DOCTYPE m [<!ENTITY e 'é&#65;'>]>{}", CAFE.replace('é', "&e;"));
    for sample in [FED, TABLES.as_bytes(), doctype.as_bytes()] {
        for at in 0..sample.len() {
            assert!(parse(&sample[..at]).is_err(), "cut at {at}");
            for byte in *b"\0\xff<>&()\"" {
                let mut changed = sample.to_vec();
                changed[at] = byte;
                let message = parse(changed).err().map(|error| error.to_string());
                assert!(
                    message
                        .is_none_or(|message| message.starts_with("m:") && !message.contains('\n'))
                );
            }
        }
    }
}
