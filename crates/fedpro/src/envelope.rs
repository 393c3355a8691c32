//! What calls and callbacks share: an envelope that holds one message, under its number.

macro_rules! envelope_codec {
    ($($number:literal $name:ident $({ $($field:ident: $type:ty),* })?;)*) => {
        /// Appends its envelope to `out`.
        pub fn encode(&self, out: &mut Vec<u8>) {
            match self {$(
                Self::$name $({ $($field),* })? => put_message(out, $number, &[$($($field),*)?]),
            )*}
        }

        pub(crate) fn decode_body(number: u32, body: &[u8]) -> Result<Self, DecodeError> {
            let decode: fn(&[u8]) -> Result<Self, DecodeError> = match number {
                $($number => |body| {
                    $($(let mut $field = <$type>::default();)*)?
                    merge_message(body, &mut [$($(&mut $field),*)?])?;
                    Ok(Self::$name $({ $($field),* })?)
                },)*
                _ => return Err(DecodeError::UnknownMessage(number)),
            };
            decode(body)
        }
    };
}

pub(crate) use envelope_codec;
