/** Undefined when it depends on a fact that is not known. */
export type Tristate = boolean | undefined;

/** Kleene's three-valued logic: "any" if `decisive` is true, and "all" if it is false. */
export function combineTristate<Item>(
  items: readonly Item[],
  decisive: boolean,
  test: (item: Item) => Tristate,
): Tristate {
  let result: Tristate = !decisive;
  for (const item of items) {
    const value = test(item);
    if (value === decisive) {
      return decisive;
    }
    result = value === undefined ? undefined : result;
  }
  return result;
}

export function negateTristate(value: Tristate): Tristate {
  return value === undefined ? undefined : !value;
}
