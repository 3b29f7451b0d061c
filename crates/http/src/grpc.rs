//! A refusal in gRPC's form.

use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Version};

const MEDIA_TYPE: &str = "application/grpc";

/// Which requests a [`ShedLayer`](crate::ShedLayer) refuses in gRPC's form, which has the HTTP status 200.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Grpc {
    /// None. Use this on anything that authorizes, where a 200 lets the caller in.
    Never,
    /// Those that can only be gRPC calls: a POST over HTTP/2 or later whose content type is `application/grpc`, alone or
    /// followed by `+` or `;`. A caller can forge all of that.
    ///
    /// Any other request with that type, or with gRPC-Web's, gets the ordinary status and gRPC's headers as well.
    #[default]
    Detect,
    /// All of them, as for a gRPC service behind a proxy that speaks HTTP/1.1 to it.
    Always,
}

#[derive(Clone, Copy)]
pub(crate) enum GrpcStatus {
    DeadlineExceeded = 4,
    ResourceExhausted = 8,
    Internal = 13,
    Unavailable = 14,
}

/// How much of gRPC's form a refusal takes.
pub(crate) enum GrpcForm {
    /// The status 200, no body, this content type, and gRPC's status among the headers.
    Whole(HeaderValue),
    /// The ordinary response, with gRPC's status among its headers.
    Headers,
}

impl Grpc {
    pub(crate) fn form_for(self, request: &Parts) -> Option<GrpcForm> {
        let named = request.headers.get(CONTENT_TYPE).and_then(|content_type| {
            let is_web = match content_type.as_bytes().strip_prefix(MEDIA_TYPE.as_bytes())? {
                [] | [b'+' | b';', ..] => false,
                rest => rest.starts_with(b"-web").then_some(true)?,
            };
            Some((content_type.clone(), is_web))
        });
        let may_be_call = request.method == Method::POST && request.version >= Version::HTTP_2;
        match (self, named) {
            (Self::Never, _) | (Self::Detect, None) => None,
            (Self::Detect, Some((_, is_web))) if is_web || !may_be_call => Some(GrpcForm::Headers),
            (_, Some((content_type, _))) => Some(GrpcForm::Whole(content_type)),
            (Self::Always, None) => Some(GrpcForm::Whole(HeaderValue::from_static(MEDIA_TYPE))),
        }
    }
}

impl GrpcForm {
    /// Changes the status and the headers of an ordinary refusal.
    pub(crate) fn write(
        self,
        (http_status, headers): (&mut StatusCode, &mut HeaderMap),
        status: GrpcStatus,
        message: &str,
    ) {
        if let Self::Whole(content_type) = self {
            *http_status = StatusCode::OK;
            headers.insert(CONTENT_TYPE, content_type);
        }
        headers.insert("grpc-status", (status as u16).into());
        if let Ok(message) = HeaderValue::try_from(message.replace('%', "%25")) {
            headers.insert("grpc-message", message);
        }
    }
}
