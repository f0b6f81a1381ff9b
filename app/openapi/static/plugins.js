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
