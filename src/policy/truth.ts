/** Undefined when it depends on a fact that is not known. */
export type Truth = boolean | undefined;

/** Kleene's logic: one result that is `decisive` settles the whole, true for "any", false for "all". */
export function combine<Item>(
  items: readonly Item[],
  decisive: boolean,
  test: (item: Item) => Truth,
): Truth {
  let whole: Truth = !decisive;
  for (const item of items) {
    const truth = test(item);
    if (truth === decisive) {
      return decisive;
    }
    whole = truth === undefined ? undefined : whole;
  }
  return whole;
}

export function not(truth: Truth): Truth {
  return truth === undefined ? undefined : !truth;
}
