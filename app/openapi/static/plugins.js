// What this hub changes in Swagger UI.

// Swagger UI's own filter looks only at tags.
export const search = () => ({
  fn: {
    opsFilter(tags, phrase) {
      const words = phrase.toLowerCase().split(/\s+/);
      const matches = (entry, tag) => {
        const about = ["operationId", "summary", "description"].map((name) =>
          entry.getIn(["operation", name]),
        );
        const text = [tag, entry.get("method"), entry.get("path"), ...about].join(" ");
        return words.every((word) => text.toLowerCase().includes(word));
      };
      return tags
        .map((group, tag) =>
          group.update("operations", (all) => all.filter((entry) => matches(entry, tag))),
        )
        .filter((group) => group.get("operations").size);
    },
  },
});

export const searchBox = ({ React }) => ({
  components: {
    FilterContainer: ({ layoutActions }) =>
      React.createElement("input", {
        type: "search",
        className: "search",
        "aria-label": "Search operations",
        placeholder: "Search by path, name or summary",
        onChange: (event) => layoutActions.updateFilter(event.target.value),
      }),
  },
});

// A link inside the button that opens an operation cannot be reached with a screen reader.
export const plainPaths = ({ React }) => ({
  components: {
    DeepLink: ({ text }) => React.createElement("span", null, text),
  },
});

// Swagger UI waits for a reply's end, and a stream has none.
export const untriedStreams = ({ React }) => ({
  wrapComponents: {
    operation: (Original) => (props) => {
      const isStream = props.operation.hasIn([
        "op",
        "responses",
        "200",
        "content",
        "text/event-stream",
      ]);
      const operation = isStream ? props.operation.set("allowTryItOut", false) : props.operation;
      return React.createElement(Original, { ...props, operation });
    },
  },
});

// With the Schema tab open, "Try it out" would show no editor, and "Execute" would do nothing.
export const editorOnTrying = ({ React }) => ({
  wrapComponents: {
    modelExample: (Original) => (props) =>
      React.createElement(Original, { ...props, key: String(props.isExecute) }),
  },
});

// An operation opens with its usual case. A button shows the rows that viewer.css has hidden.
export function folding({ React }) {
  const folded = (kind, words, applies) => (Original) => (props) => {
    const [isOpen, setOpen] = React.useState(false);
    const original = React.createElement(Original, props);
    if (!applies(props)) return original;
    const button = React.createElement(
      "button",
      { type: "button", className: "btn unfold", onClick: () => setOpen(!isOpen) },
      `${isOpen ? "Hide" : "Show"} ${words}`,
    );
    return React.createElement(
      "div",
      { className: isOpen ? "" : `without-${kind}` },
      original,
      button,
    );
  };
  const isSubmitting = ({ pathMethod: [path, method] }) =>
    method === "post" && /^\/v1\/submissions(\/file)?$/.test(path);
  const hasErrors = ({ responses }) => responses.some((_, status) => status >= "400");
  return {
    wrapComponents: {
      parameters: folded("options", "the options for tables, pages and retries", isSubmitting),
      responses: folded("errors", "the other replies", hasErrors),
    },
  };
}
