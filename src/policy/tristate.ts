/** Undefined when it depends on a fact that is not known. */
export type Tristate = boolean | undefined;

/** Kleene's logic: one result that is `decisive` settles the whole, true for "any", false for "all". */
export function combineTristate<Item>(
  items: readonly Item[],
  decisive: boolean,
  test: (item: Item) => Tristate,
): Tristate {
  let whole: Tristate = !decisive;
  for (const item of items) {
    const truth = test(item);
    if (truth === decisive) {
      return decisive;
    }
    whole = truth === undefined ? undefined : whole;
  }
  return whole;
}

export function negateTristate(truth: Tristate): Tristate {
  return truth === undefined ? undefined : !truth;
}
