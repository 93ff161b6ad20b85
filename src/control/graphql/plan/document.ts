// Reading a query, with bounds that hold before any work that grows faster than its length.
import {
  type DefinitionNode,
  type DocumentNode,
  GraphQLError,
  Kind,
  Lexer,
  Source,
  TokenKind,
  parse,
  visit,
} from 'graphql';
import type { Limits } from '../../../base/limits.js';
import { quote } from '../../../base/text.js';
import { keepLocation, overLimit } from '../errors.js';

const NESTING: Partial<Record<TokenKind, number>> = {
  [TokenKind.BRACE_L]: 1,
  [TokenKind.BRACKET_L]: 1,
  [TokenKind.BRACE_R]: -1,
  [TokenKind.BRACKET_R]: -1,
};

/** About what the nodes of one token take, with their locations and costs. */
const TOKEN_COST = 512;

interface Outline {
  definition: DefinitionNode;
  tokens: number;
  spreads: string[];
  /** The tokens with the spreads written out, once they are known. */
  expanded?: number | 'counting';
}

/** The parser recurses, so the nesting is measured without it. Returns the number of tokens. */
function checkTokens(source: Source, limits: Limits): number {
  const lexer = new Lexer(source);
  let tokens = 0;
  let depth = 0;
  for (let token = lexer.advance(); token.kind !== TokenKind.EOF; token = lexer.advance()) {
    if (++tokens > limits.graphqlTokens) {
      throw overLimit('the query has over', limits, 'graphqlTokens', ' tokens');
    }
    depth += NESTING[token.kind] ?? 0;
    // There is room for the deepest value, as an argument of the deepest field.
    if (depth > limits.graphqlDepth + limits.graphqlVariableDepth) {
      throw overLimit('the query is nested over', limits, 'graphqlDepth', ' levels deep');
    }
  }
  return tokens;
}

function outlineOf(definition: DefinitionNode): Outline {
  const outline: Outline = { definition, tokens: 1, spreads: [] };
  const { startToken, endToken } = definition.loc ?? {};
  for (let token = startToken; token && token !== endToken; token = token.next ?? undefined) {
    if (token.kind !== TokenKind.COMMENT) outline.tokens++;
  }
  visit(definition, {
    enter(node) {
      keepLocation(node);
      if (node.kind === Kind.FRAGMENT_SPREAD) outline.spreads.push(node.name.value);
    },
  });
  return outline;
}

/** Validation follows spreads, and a few fragments that each spread the next twice make millions. */
function checkExpansion(outlines: Outline[], limits: Limits): void {
  const fragments = new Map<string, Outline>();
  for (const outline of outlines) {
    const { definition } = outline;
    if (definition.kind === Kind.FRAGMENT_DEFINITION) fragments.set(definition.name.value, outline);
  }
  const expand = (outline: Outline): number => {
    if (typeof outline.expanded === 'number') return outline.expanded;
    outline.expanded = 'counting';
    let { tokens } = outline;
    for (const name of outline.spreads) {
      const fragment = fragments.get(name);
      if (fragment?.expanded === 'counting') {
        const nodes = fragment.definition;
        throw new GraphQLError(`the fragment ${quote(name)} is spread within itself`, { nodes });
      }
      if (fragment) tokens += expand(fragment);
    }
    return (outline.expanded = tokens);
  };
  if (outlines.reduce((sum, outline) => sum + expand(outline), 0) > limits.graphqlTokens) {
    const what = 'with its fragments written out, the query has over';
    throw overLimit(what, limits, 'graphqlTokens', ' tokens');
  }
}

/** `weight` is about the memory that the document takes. */
export function readDocument(
  query: string,
  limits: Limits,
): { document: DocumentNode; weight: number } {
  if (Buffer.byteLength(query) > limits.graphqlQueryBytes) {
    throw overLimit('the query is over', limits, 'graphqlQueryBytes', ' bytes');
  }
  const source = new Source(query);
  const tokens = checkTokens(source, limits);
  const document = parse(source);
  checkExpansion(document.definitions.map(outlineOf), limits);
  // Its location would keep every token alive, and comments are tokens that no limit counts.
  keepLocation(document);
  return { document, weight: tokens * TOKEN_COST };
}
