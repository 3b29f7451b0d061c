//! Giving an error its text.

/// Implements `Display` from a format string for each case, and `Error`.
macro_rules! describe {
    ($name:ident $(<$value:ident>)? { $($case:pat => $text:literal),* }) => {
        impl $(<$value>)? core::fmt::Display for $name $(<$value>)? {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                match self { $($case => write!(f, $text)),* }
            }
        }

        impl $(<$value>)? core::error::Error for $name $(<$value>)? where Self: core::fmt::Debug {}
    };
}
pub(crate) use describe;
