"""Hypothesis strategies that several tests share."""

from hypothesis import strategies as st

BOUNDARIES = st.sampled_from(["paragraph", "line", "file"])


def runs_of(pieces, sizes):
    """So many of `pieces` in a row. One that is listed twice is twice as likely.

    They come from one draw of bytes, which is far quicker than a draw for each.
    """

    def join(picks):
        return pieces[0][:0].join(pieces[pick % len(pieces)] for pick in picks)

    assert len(pieces) <= 256
    return sizes.flatmap(lambda size: st.binary(min_size=size, max_size=size)).map(join)


@st.composite
def damaged(draw, data, telling):
    """With a byte put in, replaced or lost, or nine lost, or now and then as it was.

    The byte is any, or a `telling` one.
    """
    at = draw(st.sampled_from(range(len(data) + 1)))
    byte = draw(st.sampled_from([draw(st.integers(0, 255)), *telling]))
    put, lost = draw(st.sampled_from([(put, lost) for put in (1, 1, 0) for lost in (1, 1, 0, 9)]))
    return data[:at] + bytes([byte]) * put + data[at + lost :]
