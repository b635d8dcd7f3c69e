"""What a formula means by an outcome whose value labels say yes and no: 1 and 0, or the stored codes."""

import ast

_METHODS_ON_CODES = {"isin", "map", "replace", "eq", "ne", "isna", "notna", "isnull", "notnull", "isnan"}


def without_wrappers(code: str) -> str:
    """Return the code without I(), and without the `1.0 *` by which a translation from R makes doubles."""
    tree = ast.parse(code, mode="eval")
    return ast.unparse(_Unwrapping().visit(tree))


def names_the_codes(code: str, alias: str) -> bool:
    """Return whether each use of a column shows that its writer knew the codes, as y == 2 and 2 - y do."""
    tree = ast.parse(without_wrappers(code), mode="eval")
    for parent in ast.walk(tree):
        children = ast.iter_child_nodes(parent)
        reads_column = any(isinstance(child, ast.Name) and child.id == alias for child in children)
        if reads_column and not _works_on_codes(parent):
            return False
    return True


def _works_on_codes(node: ast.AST) -> bool:
    match node:
        case ast.Compare():
            return True
        case ast.Call(func=ast.Name("C" | "factor")):
            return True
        case ast.Attribute(attr=method) | ast.Call(func=ast.Attribute(attr=method)):
            return method in _METHODS_ON_CODES
        case ast.BinOp(ast.Constant(number), ast.Sub(), _):
            return number != 1  # 1 - y is how one turns 0 and 1 round
        case ast.BinOp(_, ast.Sub() | ast.Mod(), ast.Constant()):
            return True
    return False


class _Unwrapping(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> ast.AST:
        match node:
            case ast.Call(ast.Name("I"), [inner], []) | ast.BinOp(ast.Constant(1), ast.Mult(), inner):
                return self.visit(inner)
        return self.generic_visit(node)
