//! Each provider's form of request and reply, as a row of field names. A name that starts with `/` is a JSON pointer.

type Names = &'static [&'static str];

pub(super) struct Form {
    /// The ends of the paths at which a model writes a reply, and of those at which tokens are counted free of charge.
    pub(super) replying_paths: Names,
    pub(super) free_paths: Names,
    /// The request's fields that the model reads: those that may hold attachments, and those that hold schemas.
    pub(super) prompt: Names,
    pub(super) schemas: Names,
    /// Where the request limits a reply's length, and where it asks for several.
    pub(super) reply_limits: Names,
    pub(super) reply_counts: Names,
    /// The figures of a response that add up to its input, and to its output.
    pub(super) input: Names,
    pub(super) output: Names,
    pub(super) stream_end: StreamEnd,
}

/// What shows that a stream is whole.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum StreamEnd {
    /// An event that marks the end.
    Marker,
    /// The figures, which only the last event has.
    Figures,
    /// Nothing but the end of the body.
    Body,
}

const BLANK: Form = Form {
    replying_paths: &[],
    free_paths: &[],
    prompt: &[],
    schemas: &[],
    reply_limits: &[],
    reply_counts: &[],
    input: &[],
    output: &[],
    stream_end: StreamEnd::Figures,
};

/// A name stands only in the first row that has it. Of a response's figures, those of the first row that has any count.
pub(super) const FORMS: [Form; 8] = [
    // OpenAI's completions. A gateway's `prompt_tokens` includes what it writes to a cache.
    Form {
        replying_paths: &["/completions"],
        prompt: &["messages", "prompt"],
        schemas: &["tools", "functions", "response_format"],
        reply_limits: &["/max_completion_tokens", "/max_tokens"],
        reply_counts: &["/n", "/best_of"],
        input: &["/usage/prompt_tokens"],
        output: &["/usage/completion_tokens"],
        stream_end: StreamEnd::Marker,
        ..BLANK
    },
    // Anthropic's messages and OpenAI's responses. Anthropic counts writes to its cache, and not reads.
    Form {
        replying_paths: &["/messages", "/responses"],
        free_paths: &["/count_tokens", "/input_tokens"],
        prompt: &["system", "instructions", "input"],
        reply_limits: &["/max_output_tokens"],
        input: &["/usage/input_tokens", "/usage/cache_creation_input_tokens"],
        output: &["/usage/output_tokens"],
        stream_end: StreamEnd::Marker,
        ..BLANK
    },
    // Gemini, which takes a request's names in either case.
    Form {
        replying_paths: &[":generateContent", ":streamGenerateContent"],
        free_paths: &[":countTokens"],
        prompt: &["contents", "systemInstruction", "system_instruction"],
        reply_limits: &[
            "/generationConfig/maxOutputTokens",
            "/generation_config/max_output_tokens",
        ],
        reply_counts: &["/generationConfig/candidateCount", "/generation_config/candidate_count"],
        input: &["/usageMetadata/promptTokenCount", "/usageMetadata/toolUsePromptTokenCount"],
        output: &["/usageMetadata/candidatesTokenCount", "/usageMetadata/thoughtsTokenCount"],
        stream_end: StreamEnd::Body,
        ..BLANK
    },
    // Bedrock's Converse.
    Form {
        replying_paths: &["/converse", "/converse-stream"],
        free_paths: &["/count-tokens"],
        schemas: &["toolConfig"],
        reply_limits: &["/inferenceConfig/maxTokens"],
        input: &["/usage/inputTokens", "/usage/cacheWriteInputTokens"],
        output: &["/usage/outputTokens"],
        ..BLANK
    },
    // Ollama.
    Form {
        replying_paths: &["/chat", "/generate"],
        reply_limits: &["/options/num_predict"],
        input: &["/prompt_eval_count"],
        output: &["/eval_count"],
        ..BLANK
    },
    // Cohere: the tokens of a chat, or else those that it bills, and then its older API and its embeddings.
    Form {
        input: &["/usage/tokens/input_tokens"],
        output: &["/usage/tokens/output_tokens"],
        ..BLANK
    },
    Form {
        input: &["/usage/billed_units/input_tokens"],
        output: &["/usage/billed_units/output_tokens"],
        ..BLANK
    },
    Form {
        prompt: &["message", "chat_history", "preamble", "documents", "texts"],
        input: &["/meta/billed_units/input_tokens"],
        output: &["/meta/billed_units/output_tokens"],
        ..BLANK
    },
];

/// The names of one kind, in all the forms.
pub(super) fn all(kind: fn(&Form) -> Names) -> impl Iterator<Item = &'static str> {
    FORMS.iter().flat_map(kind).copied()
}
