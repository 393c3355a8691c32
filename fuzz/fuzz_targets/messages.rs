//! Calls, responses and callbacks. The quick readers must agree with the general ones, and what is
//! read must survive being written.
#![no_main]

use fedpro::{Call, CallKind, Callback, Delivery, Request};

fn written(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(&mut bytes);
    bytes
}

libfuzzer_sys::fuzz_target!(|envelope: &[u8]| {
    let (request, call) = (Request::parse(envelope), Call::decode(envelope));
    assert_eq!(request.is_ok(), call.is_ok());
    if let Some((object, values, tag)) = Request::parse_update(envelope) {
        assert_eq!(request, Ok(Request::Update { object, values, tag }));
    }
    if let (Ok(request), Ok(call)) = (request, call) {
        let again = written(|out| call.encode(out));
        assert_eq!(written(|out| request.encode(out)), again);
        assert_eq!(written(|out| Call::decode(&again).unwrap().encode(out)), again);
    }

    let mut regions = Vec::new();
    let (delivery, callback) =
        (Delivery::parse(envelope, &mut regions), Callback::decode(envelope));
    assert_eq!(delivery.ok().map(Callback::from), callback.ok());
    if let Some((&first, response)) = envelope.split_first() {
        let _ = CallKind::ALL[usize::from(first) % CallKind::ALL.len()].decode_response(response);
    }
});
