/** C0, DEL and C1; what reorders text; and the line and paragraph separators. */
const CONTROLS = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** It is JSON's own notation, so JSON that is escaped still has the same value. */
function escape(control: string): string {
  const json = JSON.stringify(control).slice(1, -1);
  return json === control ? `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}` : json;
}

/** Makes text safe for a terminal, and keeps it on one line. */
export function escapeLine(text: string): string {
  return text.replace(CONTROLS, escape);
}

/** Makes text safe for a terminal, and keeps its lines and tabs. */
export function escapeText(text: string): string {
  return text.replace(CONTROLS, (control) =>
    control === '\n' || control === '\t' ? control : escape(control),
  );
}
