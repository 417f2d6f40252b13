/** The `Mcp-*` headers that mirror the body (MCP 2026-07-28, Streamable HTTP: Request Metadata). */
import { isUtf8 } from 'node:buffer';
import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import { decodeJsonString, readJsonAt, type JsonPath } from '../../platform/json/json-text.js';
import { isObject, objectAt, stringAt, type JsonObject } from '../../platform/json/values.js';
import type { McpNotification, McpRequest } from './message.js';
import { META_KEYS, STATELESS_REVISION } from './protocol.js';

/** Lower-case names, and values as they are on the wire. */
export type McpHeaders = Readonly<Record<string, string>>;

export const PARAM_HEADER_PREFIX = 'mcp-param-';

const NAMED_BY = new Map([
  ['tools/call', 'name'],
  ['prompts/get', 'name'],
  ['resources/read', 'uri'],
  ['tasks/get', 'taskId'],
  ['tasks/update', 'taskId'],
  ['tasks/cancel', 'taskId'],
]);
const ANNOTATION = 'x-mcp-header';
const WRAPPED = /^=\?base64\?(.*)\?=$/s;
const SAFE = /^[!-~]([ -~]*[!-~])?$/;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const PRIMITIVES = new Set<unknown>(['string', 'integer', 'boolean']);
const DATA_KEYWORDS = new Set(['const', 'default', 'enum', 'examples']);

interface MirroredParam {
  readonly header: string;
  readonly path: JsonPath;
}

export function standardMcpHeaders(message: McpRequest | McpNotification): McpHeaders {
  return encodeAll(standardValues(message));
}

/** The headers that `tool`'s schema asks for, filled from the call's arguments. */
export function toolParamHeaders(call: McpRequest, tool: JsonObject): McpHeaders {
  return encodeAll(paramValues(call, tool));
}

export function checkStandardHeaders(message: McpRequest, headers: McpHeaders): void {
  for (const [name, value] of standardValues(message)) {
    if (value !== undefined && decode(headers[name]) !== value) {
      throw mismatch(name);
    }
  }
}

export function checkParamHeaders(call: McpRequest, tool: JsonObject, headers: McpHeaders): void {
  for (const [name, value, isNumber] of paramValues(call, tool)) {
    const sent = decode(headers[name]);
    const isSameNumber =
      isNumber && /^-?\d+(\.0+)?$/.test(sent ?? '') && Number(sent) === Number(value);
    if (value === undefined ? name in headers : sent !== value && !isSameNumber) {
      throw mismatch(name);
    }
  }
}

/** The parameters annotated with `x-mcp-header`, or `undefined` if an annotation is invalid. */
export function headerMirroredParams(tool: JsonObject): MirroredParam[] | undefined {
  const found: MirroredParam[] = [];
  // An annotation is valid only on a chain of `properties`. Elsewhere `path` is undefined.
  const visit = (schema: unknown, path: JsonPath | undefined): boolean => {
    if (!isObject(schema)) {
      return !Array.isArray(schema) || schema.every((inner) => visit(inner, undefined));
    }
    const name = schema[ANNOTATION];
    if (name !== undefined) {
      const types = [schema.type].flat().filter((type) => type !== 'null');
      const isPrimitive = types.length > 0 && types.every((type) => PRIMITIVES.has(type));
      if (!path?.length || typeof name !== 'string' || !TOKEN.test(name) || !isPrimitive) {
        return false;
      }
      found.push({ header: PARAM_HEADER_PREFIX + name.toLowerCase(), path });
    }
    return Object.entries(schema).every(([keyword, inner]) =>
      keyword === 'properties'
        ? Object.entries(objectAt(inner)).every(([key, value]) =>
            visit(value, path && [...path, key]),
          )
        : DATA_KEYWORDS.has(keyword) || visit(inner, undefined),
    );
  };
  const isValid = visit(tool.inputSchema, []);
  const isUnique = new Set(found.map(({ header }) => header)).size === found.length;
  return isValid && isUnique ? found : undefined;
}

type Value = readonly [header: string, value: string | undefined, isNumber?: boolean];

function standardValues({ method, params }: McpRequest | McpNotification): Value[] {
  const member = NAMED_BY.get(method);
  return [
    ['mcp-protocol-version', stringAt(params, '_meta', META_KEYS.revision) ?? STATELESS_REVISION],
    ['mcp-method', method],
    ['mcp-name', member && stringAt(params, member)],
  ];
}

function paramValues(call: McpRequest, tool: JsonObject): Value[] {
  return (headerMirroredParams(tool) ?? []).map(({ header, path }) => {
    const literal = readJsonAt(call.text, ['params', 'arguments', ...path]) ?? 'null';
    if (literal.startsWith('"')) {
      return [header, decodeJsonString(literal)];
    }
    if (/^-?\d/.test(literal)) {
      const number = Number(literal);
      return [header, Number.isSafeInteger(number) ? String(number) : literal, true];
    }
    return [header, /^(true|false)$/.test(literal) ? literal : undefined];
  });
}

function encodeAll(values: readonly Value[]): McpHeaders {
  return Object.fromEntries(
    values.flatMap(([name, value]) => (value === undefined ? [] : [[name, encode(value)]])),
  );
}

function encode(value: string): string {
  const isPlain = value === '' || (SAFE.test(value) && !WRAPPED.test(value));
  return isPlain ? value : `=?base64?${Buffer.from(value).toString('base64')}?=`;
}

/** Returns `undefined` for a header that is missing or badly encoded. */
function decode(header: string | undefined): string | undefined {
  const base64 = WRAPPED.exec(header ?? '')?.[1];
  if (base64 === undefined) {
    return /^[\t -~]*$/.test(header ?? '') ? header : undefined;
  }
  const bytes = Buffer.from(base64, 'base64');
  return bytes.toString('base64') === base64 && isUtf8(bytes) ? bytes.toString() : undefined;
}

function mismatch(name: string): RefusalError {
  return new RefusalError(
    'header-mismatch',
    `The header ${quoteName(name)} is missing or does not match the body.`,
  );
}
