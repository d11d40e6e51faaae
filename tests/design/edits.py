import copy


def edited(data, *edits):
    """A copy with each "a/b/0" path set to a value, mapped by a function, or deleted by `...`."""
    data = copy.deepcopy(data)
    for path, value in zip(edits[::2], edits[1::2], strict=True):
        *parents, last = (int(k) if k.isdigit() else k for k in path.split("/"))
        node = data
        for key in parents:
            node = node[key]
        if value is ...:
            del node[last]
        else:
            node[last] = value(node[last]) if callable(value) else value
    return data
