// Gives screen readers and keyboards what Swagger UI's markup leaves out.
const parameterName = (element) => element.closest("[data-param-name]").dataset.paramName;
const propertyName = (element) => element.closest("[data-property-name]").dataset.propertyName;

// Each is [selector, attribute, value].
const MISSING = [
  [".close-modal", "aria-label", () => "Close"],
  [".servers select", "aria-label", () => "Server"],
  ["[data-param-name] :is(input, select)", "aria-label", parameterName],
  ["[data-property-name] :is(input, select, textarea)", "aria-label", propertyName],
  [".body-param__text, .opblock-description-wrapper > input", "aria-label", () => "Request body"],
  [".copy-to-clipboard button", "aria-label", () => "Copy"],
  [".json-schema-2020-12-accordion", "aria-label", (button) => button.textContent || "Schema"],
  [".opblock-tag, .modal-ux-header h3, .models h4", "aria-level", () => 2],
  [".opblock-body h4, .modal-ux-content h4", "aria-level", () => 3],
  [".opblock-body h5", "aria-level", () => 4],
  [".opblock-body pre", "tabindex", () => 0],
];

export function keepLabelled(root) {
  new MutationObserver(() => {
    for (const [selector, attribute, value] of MISSING) {
      for (const element of root.querySelectorAll(`:is(${selector}):not([${attribute}])`)) {
        element.setAttribute(attribute, value(element));
      }
    }
  }).observe(root, { childList: true, subtree: true });
}
