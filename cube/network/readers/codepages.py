"""Guess the Windows code page of a file that is not UTF-8."""

import re

# In order of preference, where the text fits several equally well.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "cp949", "gb18030", "cp950"]
_CODE_PAGES += ["cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"]
_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z@\[-`{-~\x80-\xff]*")
# Half-width kana, private use, and symbols: what text in another code page turns into.
_UNLIKELY = re.compile("[\uff61-\uff9f\ue000-\uf8ff¤¦¨¬¯±³¶¸¹¼½¾×÷†‡‰ˆ˜]")


def code_page(raw: bytes) -> str | None:
    """The likeliest code page that can decode `raw`, if any can."""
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
        return len(_UNLIKELY.findall(text)) + len(mixed), fits[name].chaos if name in fits else 1

    for name in sorted(_CODE_PAGES, key=doubt):
        try:
            raw.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return None
