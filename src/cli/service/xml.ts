/** Escapes text for an XML element. The result is ASCII, so it is right in any file encoding. */
export function xmlText(text: string): string {
  return text.replace(/[&<>]|[^ -~]/gu, (character) => `&#${character.codePointAt(0) ?? 0};`);
}
