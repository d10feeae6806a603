"""The link: Ethernet frames in and out, reliably, over frames that the radio may lose.

Begin with `endpoint`, which joins the parts. An Ethernet frame comes from the `tap` over the `bridge`, waits in the
`queue`, and is cut or joined into sections by `packing`. In a `session` these go through the `arq`, and otherwise as
`datagrams`. Only `tap` does I/O.
"""
