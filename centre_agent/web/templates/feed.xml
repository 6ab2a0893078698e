<?xml version="1.0" encoding="UTF-8"?>
{% import "parts.html" as ui with context %}
<feed xmlns="http://www.w3.org/2005/Atom" xml:lang="{{ v.edition.language }}">
  <id>urn:seisdial:{{ settings.name|urlencode }}:{{ v.edition.name }}</id>
  <title>{{ settings.name }}: {{ _("Latest earthquakes") }}</title>
  <updated>{{ updated|iso }}</updated>
  <author><name>{{ settings.name }}</name></author>
  <link rel="self" href="{{ base }}feed.xml"/>
  <link href="{{ base }}index.html"/>
  {% for quake, href in entries %}
  {% set h = quake.hypocentre %}
  <entry>
    <id>urn:seisdial:{{ settings.name|urlencode }}:{{ quake.name }}</id>
    <title>{{ ui.headline(h) }}{% if not h.is_checked %} ({{ _("Unreviewed") }}){% endif %}</title>
    <link href="{{ href }}"/>
    <published>{{ h.time|iso }}</published>
    <updated>{{ [h.time, h.issued or h.time]|max|iso }}</updated>
    <summary>{{ when(h.time, zoned=true) }}, {{ ui.place(h) }}, {{ _("Depth") }} {{ h.depth|fixed(1) }} km</summary>
    <point xmlns="http://www.georss.org/georss">{{ h.latitude }} {{ h.longitude }}</point>
  </entry>
  {% endfor %}
</feed>
