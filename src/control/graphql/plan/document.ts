// Parses a query. The limits are checked first, before any work that takes more than linear time.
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

/** The approximate memory for the syntax nodes of one token, with their locations and costs. */
const TOKEN_COST = 512;

interface Outline {
  definition: DefinitionNode;
  tokens: number;
  spreads: string[];
  /** The number of tokens after fragment spreads are expanded, once it has been computed. */
  expanded?: number | 'counting';
}

/**
 * Checks the length and nesting of a query, and returns its number of tokens. It uses only the
 * lexer, because the parser is recursive and could overflow the stack.
 */
function checkTokens(source: Source, limits: Limits): number {
  const lexer = new Lexer(source);
  let tokens = 0;
  let depth = 0;
  for (let token = lexer.advance(); token.kind !== TokenKind.EOF; token = lexer.advance()) {
    if (++tokens > limits.graphqlTokens) {
      throw overLimit('the query has over', limits, 'graphqlTokens', ' tokens');
    }
    depth += NESTING[token.kind] ?? 0;
    // Allow for the deepest permitted value as an argument of the deepest permitted field.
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

/**
 * Limits the size of a query with its fragments expanded. Validation follows spreads, and a few
 * fragments that each spread the next one twice expand to millions of tokens.
 */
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

/** Parses a query within the limits. `weight` is the approximate memory that the document uses. */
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
  // The document's location would keep every token in memory, including comments, which the token
  // limit does not count.
  keepLocation(document);
  return { document, weight: tokens * TOKEN_COST };
}
