"""Guess the Windows code page of a file that is not UTF-8."""

import contextlib
import re

# In order of preference, where the text fits several equally well.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "cp949", "gb18030", "cp950"]
_CODE_PAGES += ["cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"]
_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z@\[-`{-~\x80-\xff]*")
# Half-width kana, private use, and symbols: what text in another code page turns into.
_UNLIKELY = re.compile("[\uff61-\uff9f\ue000-\uf8ff¤¦¨¬¯±³¶¸¹¼½¾×÷†‡‰ˆ˜]")


#: The code pages of East Asia can each decode most of the others' text, but into characters that
#: are seldom written. By code page: its older core, and the bytes of the common characters in that.
_COMMON = {
    "cp932": ("shift_jis", b"\x81\x40", b"\x98\x72"),
    "cp949": ("euc_kr", b"\xa1\xa1", b"\xc8\xfe"),
    "gb18030": ("gb2312", b"\xa1\xa1", b"\xd7\xf9"),
    "cp950": ("big5", b"\xa1\x40", b"\xc6\x7e"),
}


def _rare_characters(text: str, name: str) -> int:
    if name not in _COMMON:
        return 0
    core, first, last = _COMMON[name]
    codes = (each.encode(core, "ignore") for each in text if each > "\u2e7f")
    return sum(len(code) != 2 or not first <= code <= last for code in codes)


def code_pages(raw: bytes) -> list[str]:
    """The likeliest code page that can decode `raw`, and after it those that fit as well."""
    # Imported here: it is slow to load and few files need it.
    from charset_normalizer import from_bytes

    # Digits say nothing of a code page, and would drown the few names that do.
    sample = b" ".join(list(dict.fromkeys(_WORD.findall(raw[:1_000_000])))[:2000])
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
    fits = {name: match for match in matches for name in match.could_be_from_charset}

    def doubt(name: str) -> tuple[int, float]:
        text = sample.decode(name, "ignore")
        # A list of names is too short for the library to tell the alphabets apart.
        mixed = re.findall("[A-Za-z][\u0370-\u1cff\u3000-\ud7ff]|[À-ɏ]{4}", text)
        odd = len(_UNLIKELY.findall(text)) + len(mixed) + _rare_characters(text, name) // 2
        return odd, fits[name].chaos if name in fits else 1

    doubts = {name: doubt(name) for name in _CODE_PAGES}
    found: list[str] = []
    for name in sorted(doubts, key=doubts.__getitem__):
        if found and doubts[name][0] > doubts[found[0]][0]:
            break
        with contextlib.suppress(UnicodeDecodeError):
            raw.decode(name)
            found.append(name)
    return found
